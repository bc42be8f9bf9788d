# Design matrices and fits of formulas. Run from this directory: Rscript formulas.R

source("common.R")
library(splines)

# As in tests/terms/test_formula.py.
trial <- read_data("veteran")
trial$celltype <- factor(trial$celltype, sorted_levels(trial$celltype))
trial$arm <- factor(ifelse(trial$trt == 1, "a", "b"))
trial$old <- trial$age > 60
trial$`wait (months)` <- trial$diagtime
trial$wt.loss <- trial$age %% 7 + 1
trial$shift <- trial$age / 64
C <- function(x, reference = NULL) if (is.null(reference)) factor(x) else relevel(factor(x), as.character(reference))

# Two sums with irregular weights stand for a column's values.
probes <- cbind(sin(seq_len(nrow(trial))), sqrt(seq_len(nrow(trial))))
design <- function(text) {
  x <- model.matrix(as.formula(paste("~", text)), trial)[, -1, drop = FALSE]
  list(name = text, first = vector_of(crossprod(x, probes[, 1])), second = vector_of(crossprod(x, probes[, 2])))
}

written <- c(
  "age", "1 + age + age", "age:age", "age + karno - karno", "age + karno - karno + karno",
  "arm * celltype", "arm:celltype", "arm + arm:celltype", "celltype:age", "age:arm + karno",
  "karno:arm + arm + karno", "age:karno + age:celltype", "age:celltype + age:arm",
  "age * arm * celltype", "age * arm * celltype - arm:celltype:age", "age * arm - arm", "age * arm - age",
  "(age + karno) * (arm + old)", "(age + karno):(arm + celltype)", "age + karno * arm:old",
  "age - (age + karno) + arm", "old", "age:old", "old * age", "old:arm", "arm + old:arm",
  "log(diagtime) * arm", "diagtime + log(diagtime):arm", "log(diagtime) + diagtime:arm",
  "C(prior) * karno", "C(prior) + prior:karno", "factor(trt):age", "as.factor(prior)",
  "C(celltype, reference = 'large') * age", "C(prior, reference = 10)", "C(old, reference = TRUE)",
  "ns(age)", "ns(age, 2) * arm", "ns(age, df = 4)", "ns(age, 2) + age:arm", "ns(age, 2):celltype",
  "ns(age, knots = 60)", "ns(age, knots = c(65, 45.5, 5.5e1))", "`wait (months)` * wt.loss",
  "log(`wait (months)`) + `age`:age"
)

set.seed(1)
variables <- c("age", "karno", "arm", "celltype", "old", "log(diagtime)", "C(prior)", "ns(wt.loss, 2)")
random <- function(depth) {
  if (depth == 0 || runif(1) < 0.15) return(sample(variables, 1))
  sign <- sample(c("+", "*", ":", "-"), 1, prob = c(4, 2, 3, 1))
  left <- random(depth - 1)
  right <- if (sign == "-") sample(attr(terms(as.formula(paste("~", left))), "term.labels"), 1) else random(depth - 1)
  # Adding a term after a removal leaves no brackets empty.
  text <- paste(left, sign, right, if (sign == "-") paste("+", sample(variables, 1)) else "")
  if (sign == "-" || runif(1) < 0.5) paste0("(", trimws(text), ")") else trimws(text)
}
drawn <- Filter(function(case) length(case$first) <= 24, lapply(unique(replicate(220, random(3))), design))
write_reference(c(lapply(written, design), Filter(function(case) !case$name %in% written, drawn)), "formulas")

fit <- function(text, kind = "cox") {
  model <- as.formula(paste("Surv(time, status) ~", text))
  found <- if (kind == "cox") coxph(model, trial, eps = 1e-11, toler.chol = 1e-13) else survreg(model, trial, rel.tolerance = 1e-12)
  list(name = paste0(kind, ": ", text), estimate = vector_of(coef(found)), log_likelihood = found$loglik[2])
}
write_reference(list(
  fit("age + arm * karno + log(diagtime) + ns(wt.loss, 2) + strata(celltype)"),
  fit("strata(arm, old) + log(karno):celltype + offset(shift)"),
  fit("strata(arm) + karno + strata(old)"),
  fit("strata(celltype) + trt:C(celltype)"),
  fit("log(karno) * arm + offset(shift)", "aft")
), "formula_fits")
