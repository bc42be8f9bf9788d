# Cox references. Run from this directory: Rscript cox.R

source("common.R")

# Far tighter than the 1e-8 that the tests demand.
control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)

# Text columns become indicators of every level but the first, named as riskset names them.
design_matrix <- function(data, covariates) {
  do.call(cbind, lapply(covariates, function(name) {
    x <- data[[name]]
    if (is.numeric(x)) return(matrix(x, dimnames = list(NULL, name)))
    levels <- sorted_levels(x)[-1]
    structure(outer(x, levels, "==") + 0, dimnames = list(NULL, sprintf("%s[%s]", name, levels)))
  }))
}

baseline <- function(fit, data, x, strata) {
  one_stratum <- function(key) {
    curve_at <- function(covariates) {
      profile <- setNames(data.frame(rbind(covariates), 0), c(names(coef(fit)), "shift"))
      if (length(strata)) profile[[strata]] <- key
      survfit(fit, newdata = profile, se.fit = FALSE)
    }
    zero <- curve_at(0 * colMeans(x))
    table <- data.frame(stratum = key, time = zero$time, zero = zero$cumhaz)
    table$mean <- curve_at(colMeans(x))$cumhaz
    table[zero$n.event > 0, ]
  }
  keys <- if (length(strata)) sorted_levels(data[[strata]]) else NA
  table <- do.call(rbind, lapply(keys, one_stratum))
  if (!length(strata)) table$stratum <- NULL
  rows <- spread(nrow(table), 12)
  list(n_rows = nrow(table), rows = vector_of(rows - 1), table = columns_of(table[rows, ]))
}

case <- function(study, covariates, ties, strata, offset) {
  data <- complete_rows(study, c(covariates, strata))
  x <- design_matrix(data, covariates)
  columns <- paste0("x", seq_len(ncol(x)))
  data[columns] <- as.data.frame(x)
  formula <- outcome_formula(data, columns, strata, offset)
  fit <- coxph(formula, data, ties = ties, control = control, model = TRUE)
  beta <- coef(fit)
  list(
    name = paste(c(study, ties, if (length(strata)) "strata", if (length(offset)) "offset"), collapse = "-"),
    study = study, covariates = vector_of(covariates), ties = ties, strata = strata, offset = offset,
    n = fit$n, n_events = fit$nevent, n_dropped = nrow(studies[[study]]) - fit$n,
    terms = vector_of(colnames(x)), estimate = vector_of(beta), covariance = unname(fit$var),
    null_log_likelihood = fit$loglik[1], log_likelihood = fit$loglik[2],
    likelihood_ratio = 2 * diff(fit$loglik), wald = as.vector(fit$wald.test), score = fit$score,
    aic = AIC(fit), bic = BIC(fit),
    concordance = fit$concordance[["concordance"]], concordance_std_error = fit$concordance[["std"]],
    baseline = baseline(fit, data, x, strata)
  )
}

models <- list(
  veteran = list(covariates = c("trt", "karno", "celltype"), strata = "prior"),
  lung = list(covariates = c("ph_ecog", "wt_loss", "pat_karno"), strata = "sex"),
  heart = list(covariates = c("age", "transplant"), strata = "surgery"),
  mgus2 = list(covariates = c("hgb", "creat", "mspike"), strata = "sex"),
  mgus2_by_age = list(covariates = c("hgb", "mspike"), strata = "sex"),
  ovarian = list(covariates = c("age", "resid_ds"), strata = "rx"),
  pbc = list(covariates = c("age", "sex", "bili", "protime", "edema"), strata = "stage"),
  cgd = list(covariates = c("treat", "age", "inherit"), strata = "hos_cat"),
  kidney = list(covariates = "disease", strata = "sex")
)

cases <- list()
for (study in names(models)) {
  for (ties in c("efron", "breslow")) {
    for (strata in list(NULL, models[[study]]$strata)) {
      for (offset in list(NULL, "shift")) {
        cases[[length(cases) + 1]] <- case(study, models[[study]]$covariates, ties, strata, offset)
      }
    }
  }
}
write_reference(cases, "cox")
