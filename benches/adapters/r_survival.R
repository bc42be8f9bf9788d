# Times one estimator of R's survival package: Rscript r_survival.R ESTIMATOR FOLDER RUNS
#
# The fitting routines are called directly. That skips the formula, the model frame and the merging
# of times within 1.5e-8, which would change the answer on continuous times.

library(survival)

arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
runs <- as.integer(arguments[3])

column <- function(name) {
  path <- file.path(folder, name)
  readBin(path, "double", file.size(path) / 8)
}

has_entry <- file.exists(file.path(folder, "entry"))
y <- if (has_entry) {
  Surv(column("entry"), column("time"), column("event"))
} else {
  Surv(column("time"), column("event"))
}

regression_answer <- function(fit) {
  list(estimate = fit$coefficients, std_error = sqrt(diag(fit$var)))
}

estimators <- list(
  cox = function() {
    x <- matrix(column("x"), nrow(y))
    fitter <- if (has_entry) agreg.fit else coxph.fit
    list(
      run = function() {
        fitter(x, y, strata = NULL, offset = NULL, init = NULL, control = coxph.control(),
               weights = NULL, method = "efron", rownames = NULL, resid = FALSE)
      },
      answer = regression_answer
    )
  },
  kaplan_meier = function() {
    one_group <- factor(rep(1L, nrow(y)))
    list(
      run = function() survfitKM(one_group, y),
      answer = function(fit) {
        at <- findInterval(column("curve_times"), fit$time)
        at[at == 0] <- NA
        list(survival = fit$surv[at], std_error = fit$surv[at] * fit$std.err[at])
      }
    )
  },
  logrank = function() {
    group <- factor(as.integer(column("group")))
    list(
      run = function() survival:::survdiff.fit(y, group),
      answer = function(fit) {
        excess <- (fit$observed - fit$expected)[-1]
        list(statistic = sum(solve(fit$var[-1, -1], excess) * excess))
      }
    )
  },
  concordance = function() {
    risk <- column("risk")
    list(
      run = function() concordancefit(y, risk, reverse = TRUE, timefix = FALSE),
      answer = function(fit) list(estimate = fit$concordance, std_error = sqrt(fit$var))
    )
  },
  weibull = function() {
    x <- cbind(1, matrix(column("x"), nrow(y)))
    log_y <- cbind(log(y[, 1]), y[, 2])
    list(
      run = function() {
        survreg.fit(x, log_y, weights = NULL, offset = NULL, init = NULL,
                    controlvals = survreg.control(), dist = "extreme")
      },
      answer = regression_answer
    )
  },
  medians = function() {
    group <- factor(as.integer(column("group")))
    list(
      # R's own median takes the middle of a step at exactly 1/2, and riskset its start.
      run = function() {
        fit <- survfitKM(group, y, se.fit = FALSE, conf.type = "none")
        reached <- which(fit$surv <= 0.5 + 1e-12)
        curve <- rep(seq_along(fit$strata), fit$strata)[reached]
        fit$time[reached][match(seq_along(fit$strata), curve)]
      },
      answer = function(median) list(median = median)
    )
  }
)

status_bytes <- function(field) {
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  1024 * as.numeric(gsub("\\D", "", line))
}

reset_peak <- function() {
  tryCatch({
    cat("5", file = "/proc/self/clear_refs")
    status_bytes("VmRSS")
  }, condition = function(unsupported) NA)
}

timed <- function(run) {
  start <- Sys.time()
  result <- run()
  list(seconds = as.numeric(Sys.time() - start, units = "secs"), result = result)
}

call <- estimators[[arguments[1]]]()
invisible(gc())
before <- reset_peak()
first <- timed(call$run)
peak_bytes <- if (is.na(before)) NA else status_bytes("VmHWM") - before
answer <- call$answer(first$result)
seconds <- first$seconds
rm(first)
spent <- system.time(while (length(seconds) < runs) {
  invisible(gc())
  seconds <- c(seconds, timed(call$run)$seconds)
})
busy_cores <- (spent[["user.self"]] + spent[["sys.self"]]) / spent[["elapsed"]]

output <- c(answer, list(seconds = seconds, busy_cores = busy_cores, peak_bytes = peak_bytes))
for (name in names(output)) {
  writeBin(as.double(output[[name]]), file.path(folder, paste0(name, ".out")))
}
