# Interactions with and without their main effects. Run from this directory: Rscript interactions.R

source("common.R")

colon <- read_data("colon")
colon$rx <- factor(colon$rx, sorted_levels(colon$rx))
colon$arm <- relevel(colon$rx, "Obs")
colon$depth <- relevel(factor(colon$extent), "3")
colon$gender <- factor(colon$sex)
pieces <- survSplit(Surv(time, status) ~ ., colon, cut = c(365.25, 1095.75))

cox <- function(name, terms, split = FALSE) {
  outcome <- if (split) "Surv(tstart, time, status) ~" else "Surv(time, status) ~"
  fit <- coxph(as.formula(paste(outcome, terms)), if (split) pieces else colon, eps = 1e-11, toler.chol = 1e-13)
  list(name = name, estimate = vector_of(coef(fit)), log_likelihood = fit$loglik[2])
}

write_reference(list(
  cox("slopes", "age:rx"),
  cox("slopes beside the category", "rx + age:rx"),
  cox("nested categories", "gender + rx:gender"),
  cox("a reference", "arm + sex + arm:sex"),
  cox("numbers as categories", "depth + age + depth:age"),
  cox("a spline", "splines::ns(age, 2) + sex + splines::ns(age, 2):sex"),
  cox("three ways", "age + sex + age:rx + age:sex:rx"),
  cox("periods", "rx + obstruct:factor(tstart)", split = TRUE)
), "interactions")
