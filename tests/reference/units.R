# What the references for robust variances share. tests/support/units.py makes the same columns.

source("common.R")

prepared <- function(study) {
  data <- studies[[study]]
  row <- seq_len(nrow(data)) - 1
  transform(data, row = row, weight = 0.5 + (row %% 7) / 4, family = row %% 23)
}

with_units <- function(study, weighted, cluster) {
  data <- prepared(study)
  data$w <- if (weighted) data$weight else 1
  data$unit <- data[[if (is.null(cluster)) "row" else cluster]]
  data
}

robust_case <- function(study, weighted, cluster, ...) {
  name <- paste(c(study, if (weighted) "weights", cluster), collapse = "-")
  list(name = name, study = study, weighted = weighted, cluster = cluster, ...)
}
