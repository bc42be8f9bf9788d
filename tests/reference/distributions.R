# The distributions far into both tails. Run from this directory: Rscript distributions.R

source("common.R")

case <- function(family, parameters, time, p, d, q) {
  shares <- c(1e-200, 1e-12, 0.01, 0.5, 0.9, 1 - 2^-50)
  list(
    name = paste(c(family, parameters), collapse = "-"), family = family,
    parameters = vector_of(parameters), time = vector_of(time),
    cumulative_hazard = vector_of(-p(time, lower.tail = FALSE, log.p = TRUE)),
    log_density = vector_of(d(time)), q = vector_of(shares), quantile = vector_of(q(shares))
  )
}

weibull <- function(shape, scale) case(
  "Weibull", c(shape, scale), scale * c(1e-100, 1e-9, 0.1, 1, 7, 600, 1e4)^(1 / shape),
  function(t, ...) pweibull(t, shape, scale, ...), function(t) dweibull(t, shape, scale, log = TRUE),
  function(q) qweibull(q, shape, scale)
)
lognormal <- function(mu, sigma) case(
  "LogNormal", c(mu, sigma), exp(mu + sigma * c(-35, -8, -1, 0, 2, 4.99, 5.01, 9, 36, 100)),
  function(t, ...) plnorm(t, mu, sigma, ...), function(t) dlnorm(t, mu, sigma, log = TRUE),
  function(q) qlnorm(q, mu, sigma)
)
loglogistic <- function(shape, scale) case(
  "LogLogistic", c(shape, scale), scale * exp(c(-300, -30, -1, 0, 0.3, 40, 300) / shape),
  function(t, ...) plogis(log(t), log(scale), 1 / shape, ...),
  function(t) dlogis(log(t), log(scale), 1 / shape, log = TRUE) - log(t),
  function(q) exp(qlogis(q, log(scale), 1 / shape))
)
exponential <- case(
  "Exponential", 4, c(1e-200, 1e-9, 1, 50, 2500, 1e4),
  function(t, ...) pexp(t, 1 / 4, ...), function(t) dexp(t, 1 / 4, log = TRUE), function(q) qexp(q, 1 / 4)
)

write_reference(list(
  weibull(0.7, 300), weibull(8, 0.02), exponential, lognormal(3, 0.2), lognormal(-1, 2.5),
  loglogistic(0.9, 12), loglogistic(6, 1e5)
), "distributions")
