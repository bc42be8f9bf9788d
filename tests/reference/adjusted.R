# Adjusted survival curves, from riskRegression::ate. Run from this directory: Rscript adjusted.R

source("common.R")
suppressMessages(library(riskRegression))

control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)

case <- function(name, study, by, terms, times, ties, strata = NULL, untied = FALSE) {
  columns <- unique(c(unlist(strsplit(terms, ":")), strata))
  data <- complete_rows(study, columns)
  data[[by]] <- factor(data[[by]], sorted_levels(data[[by]]))
  data$failed <- as.integer(data$failed)
  if (untied) data$exit <- data$exit + seq_len(nrow(data)) / 4096
  formula <- outcome_formula(data, terms, strata)
  fit <- do.call(coxph, list(formula, data, ties = ties, control = control, x = TRUE, y = TRUE))
  found <- ate(fit, data = data, treatment = by, times = times, verbose = FALSE)
  means <- found$meanRisk[order(match(treatment, levels(data[[by]])), time)]
  pairs <- found$diffRisk[order(match(A, levels(data[[by]])), match(B, levels(data[[by]])), time)]
  # With tied times its influences on the coefficients are not survival's dfbeta residuals, and its
  # errors are up to 12% from what nudging each weight gives.
  errors <- function(table) if (untied) list(std_error = table$se)
  list(
    name = paste(name, if (untied) "untied" else ties, sep = "-"), study = study, by = by,
    terms = vector_of(terms), strata = strata, ties = ties, untied = untied, times = vector_of(times),
    table = columns_of(c(list(survival = 1 - means$estimate), errors(means))),
    # The risk of B less that of A is the survival of A less that of B.
    differences = columns_of(c(list(difference = pairs$estimate), errors(pairs)))
  )
}

models <- list(
  list("veteran", "veteran", "celltype", c("celltype", "karno", "age"), c(30, 100, 250)),
  list("interaction", "veteran", "trt", c("trt", "karno", "trt:karno"), c(30, 100, 250)),
  list("strata", "lung", "sex", c("sex", "age", "wt_loss"), c(100, 365), strata = "meal_known"),
  list("by-strata", "lung", "sex", c("age", "ph_ecog"), c(100, 365, 700), strata = "sex")
)
studies$lung$meal_known <- !is.na(studies$lung$meal_cal)

cases <- list()
for (model in models) {
  for (way in list(list(ties = "breslow"), list(ties = "efron"), list(ties = "efron", untied = TRUE))) {
    cases[[length(cases) + 1]] <- do.call(case, c(model, way))
  }
}
write_reference(cases, "adjusted")
