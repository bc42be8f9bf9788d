# Turnbull references, from npsurv. Run from this directory: Rscript turnbull.R
# The intervals are what visits would have shown of each study; tests/support/visits.py makes the same.

source("common.R")
library(npsurv)

case <- function(study, gap, exact_every) {
  data <- studies[[study]]
  row <- seq_len(nrow(data))
  # Each subject has visits at a spacing and a phase of its own, so that the intervals overlap.
  spacing <- gap * (1 + row %% 3)
  phase <- row %% gap
  upper <- phase + spacing * ceiling((data$exit - phase) / spacing)
  exact <- row %% exact_every == 0
  lower <- ifelse(data$failed & !exact, pmax(upper - spacing, 0), data$exit)
  upper <- ifelse(data$failed, ifelse(exact, data$exit, upper), Inf)
  fit <- npsurv(cbind(lower, upper), tol = 1e-13, maxit = 1000)
  list(
    name = sprintf("%s-%d-%d", study, gap, exact_every), study = study, gap = gap,
    exact_every = exact_every, log_likelihood = fit$ll,
    table = columns_of(list(left = fit$f$left, right = fit$f$right, mass = fit$f$p))
  )
}

write_reference(list(
  case("veteran", 30, 10000), case("veteran", 14, 4), case("lung", 60, 10000), case("lung", 90, 5),
  case("mgus2", 12, 10000), case("mgus2", 24, 20), case("pbc", 365, 10000), case("ovarian", 100, 10000)
), "turnbull")
