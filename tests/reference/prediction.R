# Predicted survival with its interval, from survfit.coxph. Run from this directory:
# Rscript prediction.R

source("common.R")

control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)

case <- function(study, covariates, ties, strata, offset) {
  data <- complete_rows(study, c(covariates, strata))
  formula <- outcome_formula(data, covariates, strata, offset)
  fit <- coxph(formula, data, ties = ties, control = control, model = TRUE)
  one_row <- function(row) {
    profile <- data[row, c(covariates, strata, offset), drop = FALSE]
    curve <- survfit(fit, newdata = profile, conf.int = 0.9, conf.type = "log")
    table <- data.frame(
      time = curve$time, cumulative_hazard = curve$cumhaz, survival = curve$surv,
      std_error = curve$surv * curve$std.err, lower = curve$lower, upper = curve$upper
    )
    cbind(profile, table[spread(nrow(table), 5), ], row.names = NULL)
  }
  table <- do.call(rbind, lapply(spread(nrow(data), 3), one_row))
  list(
    name = paste(c(study, ties, if (length(strata)) "strata", if (length(offset)) "offset"), collapse = "-"),
    study = study, covariates = vector_of(covariates), ties = ties, strata = strata, offset = offset,
    rows = columns_of(table[c(covariates, strata, offset, "time")]),
    expected = columns_of(table[c("cumulative_hazard", "survival", "std_error", "lower", "upper")])
  )
}

models <- list(
  veteran = list(covariates = c("trt", "karno", "celltype"), strata = "prior"),
  lung = list(covariates = c("ph_ecog", "wt_loss"), strata = "sex"),
  heart = list(covariates = c("age", "transplant"), strata = "surgery"),
  mgus2_by_age = list(covariates = c("hgb", "mspike"), strata = "sex")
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
write_reference(cases, "prediction")
