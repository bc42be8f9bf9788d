# Accelerated failure time references. Run from this directory: Rscript aft.R

source("common.R")

control <- survreg.control(rel.tolerance = 1e-13, toler.chol = 1e-14, maxiter = 100)

# What visits every `gap` would have shown: every third event is still seen exactly.
visited <- function(data, gap) {
  exact <- seq_len(nrow(data)) %% 3 == 0
  upper <- gap * ceiling(data$exit / gap)
  data$lower <- ifelse(data$failed & !exact, upper - gap, data$exit)
  data$upper <- ifelse(data$failed, ifelse(exact, data$exit, upper), NA)
  data$lower[data$lower == 0] <- NA
  data
}

case <- function(study, covariates, distribution, variant, gap = NULL, cluster = NULL) {
  data <- studies[[study]]
  data$weight <- if (variant == "weights") 0.5 + seq_len(nrow(data)) %% 4 else 1
  if (variant == "interval") data <- visited(data, gap)
  data <- data[complete.cases(data[c("exit", covariates, cluster)]), ]
  for (name in covariates) {
    if (is.character(data[[name]])) data[[name]] <- factor(data[[name]], sorted_levels(data[[name]]))
  }
  outcome <- if (variant == "interval") "Surv(lower, upper, type = 'interval2')" else "Surv(exit, failed)"
  terms <- c("1", covariates, if (variant == "offset") "offset(shift)", sprintf("cluster(%s)", cluster))
  formula <- as.formula(paste(outcome, "~", paste(terms, collapse = " + ")))
  fit <- survreg(
    formula, data, weights = weight, dist = distribution, control = control,
    robust = variant %in% c("robust", "cluster")
  )
  scaled <- distribution != "exponential"
  list(
    name = paste(study, distribution, variant, sep = "-"),
    study = study, covariates = vector_of(covariates), distribution = distribution,
    variant = variant, gap = gap, cluster = cluster, n = nrow(data),
    estimate = vector_of(c(coef(fit), if (scaled) log(fit$scale))), covariance = unname(fit$var),
    sigma = fit$scale, null_log_likelihood = fit$loglik[1], log_likelihood = fit$loglik[2],
    aic = AIC(fit),
    first_quartiles = vector_of(predict(fit, type = "quantile", p = 0.25)[1:5])
  )
}

cases <- list()
for (distribution in c("weibull", "exponential", "lognormal", "loglogistic")) {
  veteran <- c("trt", "karno", "celltype")
  cases <- c(cases, list(
    case("veteran", veteran, distribution, "plain"),
    case("veteran", character(), distribution, "alone"),
    case("veteran", veteran, distribution, "offset"),
    case("veteran", veteran, distribution, "weights"),
    case("veteran", veteran, distribution, "robust"),
    case("veteran", veteran, distribution, "interval", gap = 30),
    case("lung", c("ph_ecog", "wt_loss", "sex"), distribution, "plain"),
    case("mgus2", c("age", "sex", "hgb"), distribution, "plain"),
    case("mgus2", c("age", "sex", "hgb"), distribution, "interval", gap = 24),
    case("ovarian", c("age", "rx"), distribution, "plain"),
    case("pbc", c("age", "bili", "protime", "edema"), distribution, "plain"),
    case("lung", c("age", "sex"), distribution, "cluster", cluster = "inst")
  ))
}
write_reference(cases, "aft")
