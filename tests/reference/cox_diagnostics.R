# Cox sandwich variances, residuals, tests of proportional hazards, terms and nested fits.
# Run from this directory: Rscript cox_diagnostics.R

source("common.R")
library(splines)

control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)

# The made-up columns mirror `with_design` in tests/support/cox.py.
with_design <- function(data) {
  row <- seq_len(nrow(data)) - 1
  subject <- if (is.null(data$id)) row else data$id
  transform(
    data,
    row = row, id = subject, weight = 0.5 + row %% 7 / 4, count = 1 + subject %% 3, family = subject %% 31
  )
}

# R has no counts, so rows are repeated, and each copy of a subject is a subject of its own.
repeated <- function(data) {
  copies <- data[rep(seq_len(nrow(data)), data$count), ]
  copies$copy <- sequence(data$count)
  copies
}

# R scales by the number of events even under weights, which then does not estimate the coefficient.
scaled_schoenfeld <- function(fit, data) {
  if (all(data$weight == 1)) return(residuals(fit, "scaledsch"))
  scaled <- sum(data$weight[data$failed == 1]) * residuals(fit, "schoenfeld") %*% fit$naive.var
  sweep(scaled, 2, coef(fit), "+")
}

# R lists events by stratum and then by time.
events_of <- function(data, strata) {
  by_time <- order(if (length(strata)) factor(data[[strata]]) else data$failed * 0, data$exit)
  by_time[data$failed[by_time] == 1]
}

residuals_of <- function(fit, data, events) {
  first <- which(data$copy == 1)
  rows <- first[spread(length(first), 5)]
  chosen <- which(data$copy[events] == 1)
  chosen <- chosen[spread(length(chosen), 5)]
  take <- function(type, at) unname(as.matrix(residuals(fit, type))[at, , drop = FALSE])
  list(
    rows = vector_of(data$row[rows]), events = vector_of(data$row[events[chosen]]),
    martingale = take("martingale", rows), deviance = take("deviance", rows),
    score = take("score", rows), dfbeta = take("dfbeta", rows),
    schoenfeld = take("schoenfeld", chosen), scaled_schoenfeld = unname(scaled_schoenfeld(fit, data)[chosen, ])
  )
}

trends_of <- function(fit, data, events, subject) {
  # R ranks the end of every row. With an id, only events and a subject's last row count.
  ends <- data$exit[data$failed == 1 | data$exit == ave(data$exit, subject, FUN = max)]
  mid_rank <- function(times) sapply(times, function(time) sum(ends < time) + sum(ends == time) / 2)
  rank <- if (length(ends) == nrow(data)) "rank" else mid_rank
  lapply(list(km = "km", identity = "identity", log = "log", rank = rank), function(transform) {
    each <- cox.zph(fit, transform, terms = FALSE)
    pooled <- cox.zph(fit, transform)$table
    rho <- cov.wt(cbind(each$x, scaled_schoenfeld(fit, data)), data$weight[events], cor = TRUE)$cor[1, -1]
    list(
      each = vector_of(each$table[, "chisq"]), rho = vector_of(rho),
      pooled = vector_of(pooled[, "chisq"]), df = vector_of(pooled[, "df"]), p_value = vector_of(pooled[, "p"])
    )
  })
}

# R leaves the offset out of the residuals behind its robust score test, so they are taken anew.
robust_score <- function(fit, formula, data) {
  if (is.null(fit$offset)) return(as.vector(fit$rscore))
  null <- coxph(formula, data, weight, ties = fit$method, iter.max = 0, robust = FALSE, x = TRUE)
  scores <- rowsum(data$weight * residuals(null, "score"), data$unit)
  sum(colSums(scores) * solve(crossprod(scores), colSums(scores)))
}

case <- function(study, covariates, strata, ties, uses) {
  data <- with_design(studies[[study]])
  data <- if ("counts" %in% uses) repeated(data) else transform(data, copy = 1)
  if (!"weights" %in% uses) data$weight <- 1
  if (!"strata" %in% uses) strata <- NULL
  subject <- if ("id" %in% uses) data$id else data$row
  data$unit <- if ("cluster" %in% uses) data$family else 4 * subject + data$copy
  formula <- outcome_formula(data, covariates, strata, if ("offset" %in% uses) "shift")
  fit <- coxph(formula, data, weight, cluster = unit, ties = ties, control = control, x = TRUE)
  events <- events_of(data, strata)
  list(
    name = paste(c(study, ties, uses), collapse = "-"), study = study,
    covariates = vector_of(covariates), strata = strata, ties = ties, uses = vector_of(uses),
    estimate = vector_of(coef(fit)), sandwich = unname(fit$var), covariance = unname(fit$naive.var),
    log_likelihood = fit$loglik[2], wald = as.vector(fit$wald.test), score = robust_score(fit, formula, data),
    residuals = residuals_of(fit, data, events), trends = trends_of(fit, data, events, 4 * subject + data$copy)
  )
}

models <- list(
  veteran = list(covariates = c("karno", "celltype"), strata = "prior"),
  heart = list(covariates = c("age", "transplant"), strata = "surgery"),
  cgd = list(covariates = c("treat", "age"), strata = "hos_cat")
)
designs <- list(
  character(), "weights", "cluster", "id", c("strata", "offset"), c("counts", "id"),
  c("weights", "id", "strata"), c("weights", "counts"), c("weights", "counts", "cluster", "strata", "offset")
)

cases <- list()
for (study in names(models)) {
  for (ties in c("efron", "breslow")) {
    for (uses in designs) {
      cases[[length(cases) + 1]] <- case(study, models[[study]]$covariates, models[[study]]$strata, ties, uses)
    }
  }
}
write_reference(cases, "cox_diagnostics")

# Each formula's terms are in tests/test_cox_terms.py under the same name.
veteran <- transform(studies$veteran, cell = relevel(factor(celltype), "squamous"), treated = trt == 2)
formulas <- c(
  "spline" = "ns(age, df = 4)",
  "straight spline" = "ns(age, df = 1)",
  "two splines" = "ns(age, df = 2) + ns(diagtime, df = 6) + karno",
  "given knots" = "ns(karno, knots = c(35, 60, 82.5))",
  "reference" = "cell + karno",
  "numbers as levels" = "relevel(factor(prior), '10') + karno",
  "number by number" = "age + karno + age:karno",
  "product alone" = "age:karno",
  "level by number" = "cell + karno + cell:karno",
  "level by boolean" = "celltype + treated + celltype:treated",
  "spline by level" = "ns(age, df = 2) + celltype + ns(age, df = 2):celltype",
  "three ways" = "age + karno + trt + age:karno:trt"
)
# Some lie beyond the boundary knots.
fresh <- data.frame(
  age = c(20, 34, 50.5, 81, 95), karno = c(5, 35, 61, 99, 120), diagtime = c(0, 3, 11.5, 87, 100),
  celltype = c("adeno", "large", "smallcell", "squamous", "large"), trt = c(1, 2, 2, 1, 2), prior = c(0, 10, 0, 10, 0)
)
term_case <- function(name) {
  fit <- coxph(outcome_formula(veteran, formulas[[name]]), veteran, control = control, model = TRUE)
  rows <- transform(fresh, cell = factor(celltype, levels(veteran$cell)), treated = trt == 2)
  x <- model.matrix(fit, data = transform(rows, exit = 1, failed = 1))
  # survfit refuses a product without its parts, but takes the same columns as a matrix.
  columns <- model.matrix(fit)
  plain <- coxph(Surv(exit, failed) ~ columns, veteran, control = control, model = TRUE)
  list(
    name = name, estimate = vector_of(coef(fit)), covariance = unname(fit$var), fresh = columns_of(fresh),
    linear_predictor = vector_of(x %*% coef(fit)),
    survival = vector_of(summary(survfit(plain, list(columns = x)), times = 90)$surv),
    pooled = vector_of(cox.zph(fit)$table[, "chisq"])
  )
}
write_reference(lapply(names(formulas), term_case), "cox_terms")

nested_case <- function(name, smaller, larger) {
  fit <- function(terms) coxph(outcome_formula(veteran, terms), veteran, control = control, model = TRUE)
  table <- anova(fit(smaller), fit(larger))
  list(name = name, statistic = table$Chisq[2], df = table$Df[2], p_value = table[[4]][2])
}
write_reference(list(
  nested_case("a category", "karno", "karno + celltype"),
  nested_case("a curve", "age", "ns(age, df = 4)"),
  nested_case("more knots", "ns(age, df = 2)", "ns(age, df = 4)"),
  nested_case("a product", "karno + celltype", "karno * celltype")
), "cox_nested")
