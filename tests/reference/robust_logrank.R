# Robust score tests. Run from this directory: Rscript robust_logrank.R

source("units.R")

robust_test <- function(study, by, weighted, cluster = NULL, strata = NULL) {
  data <- with_units(study, weighted, cluster)
  data$group <- factor(data[[by]])
  formula <- outcome_formula(data, "group", strata)
  fit <- coxph(formula, data, weights = w, cluster = unit, ties = "breslow")
  robust_case(study, weighted, cluster, by = by, strata = strata, statistic = c(fit$rscore))
}

write_reference(list(
  robust_test("veteran", "celltype", TRUE),
  robust_test("veteran", "celltype", TRUE, "family", "trt"),
  robust_test("kidney", "disease", FALSE, "family", "sex"),
  robust_test("heart", "transplant", TRUE, "id"),
  robust_test("cgd", "treat", FALSE, "id"),
  robust_test("mgus2_by_age", "sex", TRUE)
), "robust_logrank")
