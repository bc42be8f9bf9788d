# Restricted means. Run from this directory: Rscript rmst.R

source("common.R")

by_group <- function(data, by) unname(split(data, factor(data[[by]], sorted_levels(data[[by]]))))

restricted_means <- function(study, by, tau) {
  means <- sapply(by_group(studies[[study]], by), function(group) {
    summary(survfit(outcome_formula(group), group), rmean = tau)$table[c("rmean", "se(rmean)")]
  })
  list(
    name = paste(study, by, tau, sep = "-"), study = study, by = by, tau = tau,
    table = list(rmst = vector_of(means[1, ]), std_error = vector_of(means[2, ]))
  )
}

write_reference(list(
  restricted_means("veteran", "celltype", 150),
  restricted_means("veteran", "trt", 1200),
  restricted_means("lung", "sex", 365.25),
  restricted_means("ovarian", "rx", 1000),
  restricted_means("mgus2", "sex", 240),
  restricted_means("heart", "surgery", 365)
), "rmst")
