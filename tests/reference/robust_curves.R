# Jackknife errors of curves. Run from this directory: Rscript robust_curves.R

source("units.R")

robust_curve <- function(study, weighted, cluster = NULL) {
  data <- with_units(study, weighted, cluster)
  fit <- survfit(outcome_formula(data), data, weights = w, cluster = unit, robust = TRUE)
  rows <- spread(length(fit$time), 25)
  robust_case(
    study, weighted, cluster, time = vector_of(fit$time[rows]),
    survival = columns_of(list(survival = fit$surv[rows], std_error = summary(fit, fit$time[rows])$std.err)),
    hazard = columns_of(list(cumulative_hazard = fit$cumhaz[rows], std_error = fit$std.chaz[rows]))
  )
}

write_reference(list(
  robust_curve("veteran", TRUE),
  robust_curve("lung", TRUE, "family"),
  robust_curve("kidney", FALSE, "family"),
  robust_curve("heart", TRUE, "id"),
  robust_curve("cgd", FALSE, "id"),
  robust_curve("mgus2", TRUE, "family")
), "robust_curves")
