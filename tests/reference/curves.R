# Kaplan-Meier and Nelson-Aalen references. Run from this directory: Rscript curves.R

source("common.R")

intervals <- c("log", "log-log", "plain", "logit", "arcsin")
probabilities <- c(0.1, 0.25, 0.5, 0.75)

one_curve <- function(data, level, start) {
  if (!is.null(start)) data <- data[data$exit > start, ]
  entry <- if (has_entry(data)) data$entry else -Inf
  fits <- lapply(setNames(nm = intervals), function(interval) {
    survfit(outcome_formula(data), data, conf.type = interval, conf.int = level)
  })
  fit <- fits$log
  rows <- spread(length(fit$time), 30)

  # Times on a step, between two steps and past the end of follow-up.
  on_steps <- fit$time[spread(length(fit$time), 4)]
  times <- sort(c(on_steps, on_steps + 0.25))
  at <- summary(fit, times = times, extend = TRUE)

  list(
    n_rows = length(fit$time),
    rows = vector_of(rows - 1),
    table = columns_of(data.frame(
      time = fit$time, n_risk = fit$n.risk, n_event = fit$n.event, n_censor = fit$n.censor,
      survival = fit$surv, std_error = fit$surv * fit$std.err,
      cumulative_hazard = fit$cumhaz, hazard_std_error = fit$std.chaz
    )[rows, ]),
    limits = lapply(fits, function(f) columns_of(list(lower = f$lower[rows], upper = f$upper[rows]))),
    quantiles = lapply(fits, function(f) {
      found <- quantile(f, probabilities)
      columns_of(list(q = probabilities, time = found$quantile, lower = found$lower, upper = found$upper))
    }),
    at = columns_of(list(
      time = times,
      # Between steps R reports the next step's risk set, which differs under delayed entry.
      n_risk = vapply(times, function(t) sum(entry < t & t <= data$exit), 0),
      survival = at$surv, std_error = at$std.err, lower = at$lower, upper = at$upper,
      cumulative_hazard = at$cumhaz
    ))
  )
}

case <- function(study, by = NULL, level = 0.95, start = NULL) {
  data <- complete_rows(study, by)
  groups <- if (is.null(by)) list(data) else split(data, factor(data[[by]], sorted_levels(data[[by]])))
  curves <- lapply(unname(groups), function(group) {
    c(list(key = if (!is.null(by)) group[[by]][1]), one_curve(group, level, start))
  })
  name <- paste(c(study, by, if (!is.null(start)) paste0("from", start)), collapse = "-")
  list(name = name, study = study, by = by, level = level, start = start, curves = curves)
}

write_reference(list(
  case("veteran"),
  case("veteran", "celltype"),
  case("veteran", "trt", start = 30),
  case("lung", "sex", level = 0.9),
  case("heart"),
  case("heart", "surgery"),
  case("mgus2", "sex", level = 0.99),
  case("mgus2_by_age", "sex", start = 720),
  case("ovarian", "rx"),
  case("pbc", "stage"),
  case("cgd", "treat"),
  case("kidney", level = 0.8)
), "curves")
