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

# The cause that is judged is always given the code 1: Score's errors of the AUC are wrong for another.
scores <- function(predicted, exit, cause, at) {
  found <- Score(list(predicted), Hist(exit, cause) ~ 1, data.frame(exit, cause), times = at, null.model = FALSE, cause = 1)
  columns <- function(table, name) {
    columns_of(setNames(as.list(table)[c(name, "se", "lower", "upper")], c(tolower(name), "std_error", "lower", "upper")))
  }
  list(brier = columns(found$Brier$score, "Brier"), auc = columns(found$AUC$score, "AUC"))
}

# Scores of whole times as they are, and with their ties broken so that events come first. That
# changes no estimate, and so should change no error.
both_ways <- function(predicted, exit, cause, at) {
  apart <- exit + seq_along(exit) / 8192 + (cause == 0) / 4
  list(at = vector_of(at), tied = scores(predicted, exit, cause, at), untied = scores(predicted, apart, cause, at + 1 / 2))
}

# The predictions mirror tests/support/predictions.py.
case <- function(study, risk, at, cause = NULL) {
  data <- if (is.null(cause)) studies[[study]] else competing[[study]]
  code <- if (is.null(cause)) as.integer(data$failed) else (data$cause > 0) * (2 - (data$cause == cause))
  hazard <- data[[risk]] / mean(data[[risk]])
  crossing <- (seq_len(nrow(data)) - 1) %% 7 / 8
  predicted <- sapply(at, function(time) 1 - 1 / (1 + hazard * time / max(at) + crossing))
  c(
    list(name = paste(c(study, risk, cause), collapse = "-"), study = study, risk = risk, cause = cause),
    both_ways(predicted, data$exit, code, at)
  )
}

write_reference(list(
  case("veteran", "karno", c(30, 90, 200)),
  case("lung", "age", c(180, 365, 600)),
  case("mgus2", "age", c(24, 120, 240)),
  case("pbc", "bili", c(1000, 2000, 3000)),
  case("mgus2", "age", c(24, 120, 240), cause = 1),
  case("mgus2", "age", c(24, 120, 240), cause = 2),
  case("pbc", "bili", c(1000, 2000, 3000), cause = 1),
  case("pbc", "bili", c(1000, 2000, 3000), cause = 2)
), "score")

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
  both_ways(unname(predicted), gbsg$rfstime, gbsg$status, at)
)), "external_validation")
