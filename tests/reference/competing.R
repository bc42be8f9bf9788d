# Competing-risks references. Run from this directory: Rscript competing.R

source("common.R")
library(cmprsk)

# These mirror tests/support/competing.py. `cause` is 0 for censoring.
mgus2 <- transform(
  read_data("mgus2"),
  exit = ifelse(pstat == 1, ptime, futime), cause = ifelse(pstat == 1, 1, 2 * death),
  weight = 0.5 + (id %% 7) / 4, decade = dxyr %/% 10
)
studies <- list(
  mgus2 = mgus2,
  mgus2_by_age = transform(subset(mgus2, age >= 50), entry = 12 * age, exit = 12 * age + exit),
  mgus2_in_years = transform(mgus2, exit = ceiling(exit / 12)),
  pbc = transform(read_data("pbc"), exit = time, cause = status, weight = albumin / 4)
)

incidence <- function(study, by = NULL, weights = NULL) {
  data <- complete_rows(study, by)
  data$group <- if (is.null(by)) 0 else data[[by]]
  data$w <- if (is.null(weights)) 1 else data[[weights]]
  curves <- lapply(sorted_levels(data$group), function(key) {
    rows <- data[data$group == key, ]
    rows$row <- seq_len(nrow(rows))
    outcome <- with(rows, if (has_entry(rows)) {
      Surv(entry, exit, factor(cause, 0:2))
    } else {
      Surv(exit, factor(cause, 0:2))
    })
    fit <- survfit(outcome ~ 1, rows, id = row, weights = w, conf.type = "log-log")
    started <- which(fit$time %in% rows$exit & fit$pstate[, 2] > 0 & fit$pstate[, 3] > 0)
    keep <- started[spread(length(started), 25)]
    column <- function(values) vector_of(values[keep, 2:3])
    curve <- list(
      time = vector_of(fit$time[keep]), incidence = column(fit$pstate),
      std_error = column(fit$std.err), lower = column(fit$lower), upper = column(fit$upper)
    )
    if (is.null(weights) && !has_entry(rows)) {
      curve$cuminc <- vector_of(t(timepoints(cuminc(rows$exit, rows$cause), curve$time)$est))
    }
    curve
  })
  list(
    name = paste(c(study, by, weights), collapse = "-"), study = study, by = by,
    weights = weights, curves = curves
  )
}

gray <- function(study, by, strata = NULL) {
  data <- complete_rows(study, c(by, strata))
  layers <- if (is.null(strata)) rep(1, nrow(data)) else data[[strata]]
  tests <- cuminc(data$exit, data$cause, data[[by]], layers)$Tests
  list(
    name = paste(c(study, by, strata), collapse = "-"), study = study, by = by, strata = strata,
    statistic = vector_of(tests[, "stat"]), df = tests[1, "df"]
  )
}

design <- function(data, covariates) {
  model.matrix(reformulate(covariates), data)[, -1, drop = FALSE]
}

fine_gray <- function(study, covariates, cause) {
  data <- complete_rows(study, covariates)
  x <- design(data, covariates)
  fit <- crr(data$exit, data$cause, x, failcode = cause, gtol = 1e-13, maxiter = 100)
  predicted <- predict(fit, x[1:3, , drop = FALSE])
  keep <- spread(nrow(predicted), 6)
  list(
    name = paste(c(study, cause, covariates), collapse = "-"), study = study, cause = cause,
    covariates = vector_of(covariates), estimate = vector_of(fit$coef), covariance = fit$var,
    log_likelihood = fit$loglik, null_log_likelihood = fit$loglik.null,
    time = vector_of(predicted[keep, 1]), incidence = unname(predicted[keep, -1])
  )
}

cause_specific <- function(study, covariates, ties) {
  data <- complete_rows(study, covariates)
  data$row <- seq_len(nrow(data))
  outcome <- sprintf("Surv(%sexit, factor(cause, 0:2))", if (has_entry(data)) "entry, " else "")
  formula <- as.formula(paste(outcome, "~", paste(covariates, collapse = " + ")))
  fit <- coxph(formula, data, id = row, ties = ties, eps = 1e-11, toler.chol = 1e-13, model = TRUE)
  curves <- survfit(fit, data[1:3, covariates], stype = 2, ctype = 1 + (ties == "efron"))
  keep <- spread(length(curves$time), 6)
  list(
    name = paste(c(study, ties), collapse = "-"), study = study, ties = ties,
    covariates = vector_of(covariates), estimate = vector_of(coef(fit)),
    time = vector_of(curves$time[keep]),
    survival = curves$pstate[keep, , 1], first = curves$pstate[keep, , 2],
    second = curves$pstate[keep, , 3]
  )
}

write_reference(list(
  incidence("mgus2"),
  incidence("mgus2", "sex"),
  incidence("mgus2", "sex", "weight"),
  incidence("mgus2_in_years"),
  incidence("mgus2_by_age"),
  incidence("mgus2_by_age", NULL, "weight"),
  incidence("pbc", "sex"),
  incidence("pbc", NULL, "weight")
), "incidence")

write_reference(list(
  gray("mgus2", "sex"),
  gray("mgus2", "decade"),
  gray("mgus2", "sex", "decade"),
  gray("mgus2_in_years", "decade", "sex"),
  gray("pbc", "edema"),
  gray("pbc", "stage", "sex")
), "gray")

write_reference(list(
  fine_gray("mgus2", c("age", "sex", "mspike"), 1),
  fine_gray("mgus2", c("age", "sex", "hgb", "creat", "mspike"), 2),
  fine_gray("mgus2_in_years", c("age", "sex"), 1),
  fine_gray("mgus2_in_years", c("age", "hgb"), 2),
  fine_gray("pbc", "age", 1),
  fine_gray("pbc", c("age", "edema", "bili", "albumin", "protime"), 2)
), "fine_gray")

write_reference(list(
  cause_specific("mgus2", c("age", "sex", "mspike"), "breslow"),
  cause_specific("mgus2_by_age", c("sex", "hgb"), "breslow"),
  cause_specific("pbc", c("age", "bili", "albumin"), "breslow")
), "cause_specific")
