# Log-rank references. Run from this directory: Rscript logrank.R

source("common.R")

right_censored <- function(data, strata) {
  test <- survdiff(outcome_formula(data, "group", strata), data)
  list(
    statistic = test$chisq,
    observed = vector_of(rowSums(as.matrix(test$obs))),
    expected = vector_of(rowSums(as.matrix(test$exp))),
    covariance = unname(test$var)
  )
}

# survdiff takes no entry times. The log-rank test is the score test of the exact partial
# likelihood, here with every risk set written out as a stratum of its own.
with_entry <- function(data, strata) {
  stratum <- if (is.null(strata)) rep(1, nrow(data)) else interaction(data[strata])
  deaths <- unique(data.frame(stratum, time = data$exit)[data$failed == 1, ])
  sets <- do.call(rbind, lapply(seq_len(nrow(deaths)), function(set) {
    t <- deaths$time[set]
    rows <- data[stratum == deaths$stratum[set] & data$entry < t & t <= data$exit, ]
    data.frame(set, time = 1, group = rows$group, died = rows$failed == 1 & rows$exit == t)
  }))
  fit <- coxph(Surv(time, died) ~ group + strata(set), sets, ties = "exact", iter.max = 0)
  list(
    statistic = fit$score,
    observed = vector_of(tapply(sets$died, sets$group, sum)),
    expected = vector_of(tapply(ave(as.numeric(sets$died), sets$set), sets$group, sum))
  )
}

case <- function(study, by, strata = NULL) {
  data <- complete_rows(study, c(by, strata))
  keys <- sorted_levels(data[[by]])
  data$group <- factor(data[[by]], keys)
  test <- if (has_entry(data)) with_entry(data, strata) else right_censored(data, strata)
  df <- length(keys) - 1
  c(list(
    name = paste(c(study, by, strata), collapse = "-"), study = study, by = by,
    strata = if (length(strata)) vector_of(strata), keys = vector_of(keys),
    n = vector_of(table(data$group)), df = df,
    p_value = pchisq(test$statistic, df, lower.tail = FALSE)
  ), test)
}

write_reference(list(
  case("veteran", "celltype"),
  case("veteran", "trt", "celltype"),
  case("veteran", "celltype", c("trt", "prior")),
  case("lung", "sex"),
  case("lung", "ph_ecog", "sex"),
  case("lung", "sex", "inst"),
  case("mgus2", "sex"),
  case("ovarian", "rx"),
  case("ovarian", "rx", "resid_ds"),
  case("pbc", "edema"),
  case("pbc", "stage", "sex"),
  case("kidney", "disease", "sex"),
  case("heart", "transplant"),
  case("heart", "transplant", "surgery"),
  case("cgd", "hos_cat"),
  case("cgd", "treat", "inherit"),
  case("mgus2_by_age", "sex")
), "logrank")
