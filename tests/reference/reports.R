# Tests of terms, contrasts, unadjusted ratios and subgroups. Run from this directory: Rscript reports.R

source("common.R")
library(splines)

colon <- transform(
  read_data("colon"),
  rx = factor(rx, c("Obs", "Lev", "Lev+5FU")), extent = factor(extent), differ = factor(differ),
  weight = 1 + id %% 3 / 2, centre = id %% 40, shift = obstruct / 4, start = time %/% 4 * (id %% 2),
  ending = ifelse(recur_status == 1, 1, 2 * status)
)
complete <- colon[!is.na(colon$nodes), ]
patients <- data.frame(
  rx = factor(c("Lev", "Lev+5FU", "Obs", "Obs"), levels(colon$rx)), age = c(45, 70, 90, 60),
  extent = factor(c(4, 1, 2, 3), 1:4), nodes = c(1, 8, 3, 2), sex = 1
)
tight <- coxph.control(eps = 1e-11, toler.chol = 1e-13)
exact <- survreg.control(rel.tolerance = 1e-13)

test <- function(statistic, df) {
  list(statistic = vector_of(statistic), df = vector_of(df), p_value = vector_of(pchisq(statistic, df, lower.tail = FALSE)))
}

# `tested` has, for each term, the terms that are tested with it.
case <- function(name, right, fit, beta = coef(fit), variance = vcov(fit), tested = NULL, nested = FALSE) {
  frame <- model.frame(right, complete)
  x <- model.matrix(right, frame)
  labels <- attr(terms(right), "term.labels")
  owner <- labels[attr(x, "assign")[-1]]
  own <- if (inherits(fit, "survreg")) 1 + seq_along(owner) else seq_along(owner)
  beta <- beta[own]
  variance <- variance[own, own]
  if (is.null(tested)) tested <- as.list(labels)
  places <- lapply(tested, function(some) which(owner %in% some))
  wald <- sapply(places, function(j) sum(beta[j] * solve(variance[j, j], beta[j])))
  rows <- model.matrix(terms(frame), patients)[, -1]
  change <- sweep(rows[1:3, ], 2, rows[4, ])
  found <- list(
    name = name, wald = test(wald, lengths(places)),
    contrast = list(estimate = vector_of(change %*% beta), std_error = vector_of(sqrt(diag(change %*% variance %*% t(change)))))
  )
  if (nested) {
    ratio <- function(some) {
      if (length(some) == 1) return(with(drop1(fit, some, test = "Chisq"), c(LRT[2], Df[2])))
      smaller <- update(fit, paste(". ~ . -", paste(some, collapse = " - ")))
      c(2 * (logLik(fit) - logLik(smaller)), length(coef(fit)) - length(coef(smaller)))
    }
    both <- sapply(tested, ratio)
    found$likelihood_ratio <- test(both[1, ], both[2, ])
  }
  found
}

main <- ~ rx + ns(age, 3) + extent + nodes
crossed <- ~ rx + age + nodes + rx:age
together <- list(c("rx", "rx:age"), c("age", "rx:age"), "nodes", "rx:age")
death <- Surv(time, status) ~ rx + ns(age, 3) + extent + nodes
gray <- with(complete, cmprsk::crr(recur_time, ending, model.matrix(main, complete)[, -1], gtol = 1e-12, maxiter = 50))

write_reference(list(
  case("cox", main, coxph(death, complete, control = tight), nested = TRUE),
  case("strata, offset and entry", main, nested = TRUE, coxph(
    Surv(start, time, status) ~ rx + ns(age, 3) + extent + nodes + strata(sex) + offset(shift),
    complete, ties = "breslow", control = tight
  )),
  case("interaction", crossed, tested = together, nested = TRUE,
    coxph(Surv(time, status) ~ rx + age + nodes + rx:age, complete, control = tight)),
  case("weights", main, coxph(death, complete, weights = weight, robust = TRUE, control = tight)),
  case("clusters", main, coxph(death, complete, cluster = centre, control = tight)),
  case("weibull", main, survreg(death, complete, control = exact), nested = TRUE),
  case("lognormal interaction", crossed, tested = together, nested = TRUE,
    survreg(Surv(time, status) ~ rx + age + nodes + rx:age, complete, dist = "lognormal", control = exact)),
  case("clustered weibull", main, survreg(death, complete, cluster = centre, control = exact)),
  case("one cause", main, nested = TRUE,
    coxph(Surv(recur_time, ending == 1) ~ rx + ns(age, 3) + extent + nodes, complete, control = tight)),
  case("fine-gray", main, gray, gray$coef, gray$var)
), "reports")

two <- droplevels(colon[colon$rx != "Lev", ])
subgroups <- function(name, adjusted, robust = FALSE) {
  fit <- function(terms, data) {
    formula <- as.formula(paste("Surv(time, status) ~", terms, adjusted))
    if (robust) coxph(formula, data, weights = weight, cluster = centre, control = tight) else coxph(formula, data, control = tight)
  }
  rows <- lapply(c("sex", "differ", "node4"), function(variable) {
    data <- two[!is.na(two[[variable]]), ]
    data$by <- factor(data[[variable]])
    full <- fit("rx * by", data)
    j <- grep(":", names(coef(full)))
    wald <- pchisq(sum(coef(full)[j] * solve(vcov(full)[j, j], coef(full)[j])), length(j), lower.tail = FALSE)
    ratio <- pchisq(2 * (full$loglik[2] - fit("rx + by", data)$loglik[2]), length(j), lower.tail = FALSE)
    t(sapply(split(data, data$by), function(own) {
      c(nrow(own), sum(own$status), summary(fit("rx", own))$conf.int[1, -2], wald, ratio)
    }))
  })
  table <- setNames(as.data.frame(do.call(rbind, rows)), c("n", "n_events", "hazard_ratio", "lower", "upper", "p_interaction", "ratio"))
  list(name = name, table = columns_of(table[1:6]), likelihood_ratio = if (!robust) vector_of(table$ratio))
}

write_reference(list(
  subgroups("plain", ""),
  subgroups("adjusted", "+ age + factor(obstruct) + strata(surg)"),
  subgroups("robust", "+ age", robust = TRUE)
), "subgroups")
