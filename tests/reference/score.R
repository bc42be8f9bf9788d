# References for the errors of metrics, and for metrics of one cause. Run from this directory:
# Rscript score.R

source("common.R")
library(riskRegression)

# These mirror tests/support/competing.py. `cause` is 0 for censoring.
mgus2 <- transform(
  read_data("mgus2"),
  exit = ifelse(pstat == 1, ptime, futime), cause = ifelse(pstat == 1, 1, 2 * death)
)
competing <- list(mgus2 = mgus2, pbc = transform(read_data("pbc"), exit = time, cause = status))

scores <- function(predicted, formula, data, at, ...) {
  # Score turns the data that it is given into a data.table, in place.
  found <- Score(list(predicted), formula, data.table::copy(data), times = at, null.model = FALSE, ...)
  columns <- function(table, name) {
    columns_of(setNames(as.list(table)[c(name, "se", "lower", "upper")], c(tolower(name), "std_error", "lower", "upper")))
  }
  list(at = vector_of(at), brier = columns(found$Brier$score, "Brier"), auc = columns(found$AUC$score, "AUC"))
}

# The predictions mirror tests/support/predictions.py. Unless `tied`, each time is moved by a
# fraction of its own.
case <- function(study, risk, at, cause = NULL, tied = TRUE) {
  data <- if (is.null(cause)) transform(studies[[study]], cause = as.integer(failed)) else competing[[study]]
  row <- seq_len(nrow(data)) - 1
  if (!tied) data$exit <- data$exit + (row + 1) / 4096
  hazard <- data[[risk]] / mean(data[[risk]])
  predicted <- sapply(at, function(time) 1 - 1 / (1 + hazard * time / max(at) + row %% 7 / 8))
  name <- paste(c(study, risk, cause, if (tied) "tied"), collapse = "-")
  c(
    list(name = name, study = study, risk = risk, cause = cause, tied = tied),
    scores(predicted, Hist(exit, cause) ~ 1, data, at, cause = if (is.null(cause)) 1 else cause)
  )
}

write_reference(unlist(lapply(c(FALSE, TRUE), function(tied) list(
  case("veteran", "karno", c(30, 90, 200), tied = tied),
  case("lung", "age", c(180, 365, 600), tied = tied),
  case("mgus2", "age", c(24, 120, 240), tied = tied),
  case("pbc", "bili", c(1000, 2000, 3000), tied = tied),
  case("mgus2", "age", c(24, 120, 240), cause = 1, tied = tied),
  case("mgus2", "age", c(24, 120, 240), cause = 2, tied = tied),
  case("pbc", "bili", c(1000, 2000, 3000), cause = 1, tied = tied),
  case("pbc", "bili", c(1000, 2000, 3000), cause = 2, tied = tied)
)), recursive = FALSE), "score")

# With `cause`, those who have another stay at risk for ever.
difference <- function(study, first, second, cause = NULL, timewt = "n", tau = NULL) {
  data <- if (is.null(cause)) studies[[study]] else competing[[study]]
  if (!is.null(cause)) {
    data$failed <- data$cause == cause
    data$exit[data$cause > 0 & !data$failed] <- 1e6
  }
  data <- data[complete.cases(data[c(first, second)]), ]
  y <- with(data, if (has_entry(data)) Surv(entry, exit, failed) else Surv(exit, failed))
  each <- lapply(c(first, second), function(risk) {
    concordancefit(y, data[[risk]], reverse = TRUE, timewt = timewt, ymax = tau, influence = 1)
  })
  method <- c(n = "harrell", "n/G2" = "uno")[[timewt]]
  list(
    name = paste(c(study, first, second, cause, method, tau), collapse = "-"),
    study = study, first = first, second = second, cause = cause, method = method, tau = tau,
    estimates = vector_of(sapply(each, `[[`, "concordance")),
    std_errors = vector_of(sqrt(sapply(each, `[[`, "var"))),
    std_error = sqrt(sum((each[[1]]$dfbeta - each[[2]]$dfbeta)^2))
  )
}

write_reference(list(
  difference("veteran", "age", "diagtime"),
  difference("lung", "ph_ecog", "wt_loss", tau = 500),
  difference("pbc", "bili", "protime", timewt = "n/G2", tau = 3650),
  difference("heart", "age", "year"),
  difference("mgus2", "mspike", "age", cause = 1),
  difference("mgus2", "age", "creat", cause = 2, tau = 120),
  difference("pbc", "bili", "age", cause = 2)
), "concordance_difference")

# The model of docs/guide/validation.md, on the Rotterdam patients with positive nodes.
prepared <- function(data) transform(data, log_nodes = log(nodes), log_pgr = log1p(pgr), grade_3 = grade == 3)
rotterdam <- transform(
  prepared(subset(read_data("rotterdam"), nodes > 0)),
  rfstime = rtime, status = as.integer(recur == 1 | (death == 1 & dtime == rtime))
)
gbsg <- prepared(read_data("gbsg"))
fit <- coxph(Surv(rfstime, status) ~ age + grade_3 + log_nodes + log_pgr + hormon, rotterdam, x = TRUE)
at <- c(365, 1095, 1825)
predicted <- 1 - t(summary(survfit(fit, gbsg, se.fit = FALSE), times = at)$surv)
c_index <- concordance(fit, newdata = gbsg)
write_reference(list(c(
  list(name = "gbsg", concordance = unname(c_index$concordance), std_error = sqrt(c_index$var)),
  scores(unname(predicted), Hist(rfstime, status) ~ 1, gbsg, at)
)), "external_validation")
