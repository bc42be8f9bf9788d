# Weighted and pairwise log-rank tests. Run from this directory: Rscript weighted_logrank.R

source("common.R")

g_rho <- function(study, by, rho, strata = NULL) {
  data <- studies[[study]]
  data$group <- factor(data[[by]], sorted_levels(data[[by]]))
  test <- survdiff(outcome_formula(data, "group", strata), data, rho = rho)
  pairs <- combn(levels(data$group), 2, function(pair) {
    two <- droplevels(data[data$group %in% pair, ])
    survdiff(outcome_formula(two, "group", strata), two, rho = rho)$chisq
  })
  p <- pchisq(pairs, 1, lower.tail = FALSE)
  methods <- c(holm = "holm", bonferroni = "bonferroni", bh = "BH", none = "none")
  list(
    name = paste(c(study, by, rho, strata), collapse = "-"), study = study, by = by, rho = rho,
    strata = strata, statistic = test$chisq, covariance = unname(test$var),
    table = columns_of(list(
      observed = rowSums(as.matrix(test$obs)), expected = rowSums(as.matrix(test$exp))
    )),
    pairs = columns_of(list(statistic = pairs, p_value = p)),
    adjusted = lapply(methods, function(method) vector_of(p.adjust(p, method)))
  )
}

write_reference(list(
  g_rho("veteran", "celltype", 0),
  g_rho("veteran", "celltype", 1),
  g_rho("veteran", "celltype", 0.5, "trt"),
  g_rho("pbc", "edema", 2, "sex"),
  g_rho("kidney", "disease", 1)
), "weighted_logrank")
