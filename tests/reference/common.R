# What the reference scripts share: the studies, model formulas and JSON output.
# The studies mirror tests/support/studies.py and read the same CSV files.

library(survival)

read_data <- function(name) {
  shipped <- file.path("../../python/riskset/datasets", paste0(name, ".csv"))
  path <- if (file.exists(shipped)) shipped else file.path("data", paste0(name, ".csv"))
  read.csv(path, na.strings = "")
}

# Every study has its outcome in `exit`, `failed` and, where it has one, `entry`. The column
# `shift` is an arbitrary offset.
studies <- list(
  veteran = transform(read_data("veteran"), exit = time, failed = status, shift = age / 64),
  lung = transform(read_data("lung"), exit = time, failed = status == 2, shift = age / 64),
  heart = transform(read_data("heart"), entry = start, exit = stop, failed = event, shift = year / 4),
  mgus2 = transform(read_data("mgus2"), exit = futime, failed = death, shift = age / 64),
  mgus2_by_age = transform(
    read_data("mgus2"),
    entry = 12 * age, exit = 12 * age + futime, failed = death, shift = (dxyr - 1980) / 32
  ),
  ovarian = transform(read_data("ovarian"), exit = futime, failed = fustat, shift = ecog_ps / 4),
  pbc = transform(read_data("pbc"), exit = time, failed = status == 2, shift = albumin / 4),
  cgd = transform(read_data("cgd"), entry = tstart, exit = tstop, failed = status, shift = steroids / 2),
  kidney = transform(read_data("kidney"), exit = time, failed = status, shift = age / 64)
)

has_entry <- function(data) "entry" %in% names(data)

complete_rows <- function(study, columns) {
  data <- studies[[study]]
  data[complete.cases(data[c("exit", columns)]), ]
}

outcome_formula <- function(data, terms = "1", strata = NULL, offset = NULL) {
  outcome <- if (has_entry(data)) "Surv(entry, exit, failed)" else "Surv(exit, failed)"
  if (length(strata)) terms <- c(terms, sprintf("strata(%s)", paste(strata, collapse = ", ")))
  if (length(offset)) terms <- c(terms, sprintf("offset(%s)", offset))
  as.formula(paste(outcome, "~", paste(terms, collapse = " + ")), env = parent.frame())
}

# Byte order, so that the references do not depend on the locale.
sorted_levels <- function(x) sort(unique(x), method = "radix")

# Keeps a vector of length one an array in JSON.
vector_of <- function(x) I(unname(as.vector(x)))

columns_of <- function(table) lapply(table, vector_of)

# Evenly spaced positions, first and last included. A running sum that is right at these is
# right between them, and the files stay small.
spread <- function(n, keep) unique(round(seq(1, n, length.out = min(n, keep))))

# jsonlite stops at 15 digits, and a double needs up to 17.
as_json_numbers <- function(x) {
  text <- ifelse(is.finite(x), sprintf("%.17g", x), "null")
  bracket <- function(items) paste0("[", paste(items, collapse = ","), "]")
  if (is.matrix(x)) text <- apply(text, 1, bracket)
  if (is.matrix(x) || inherits(x, "AsIs")) text <- bracket(text)
  structure(text, class = "json")
}

# One case a line, so that a change shows in a diff as the cases it touches.
write_reference <- function(cases, topic) {
  prepare <- function(x) {
    if (is.list(x)) lapply(x, prepare) else if (is.numeric(x)) as_json_numbers(x) else x
  }
  encode <- function(case) {
    jsonlite::toJSON(prepare(case), auto_unbox = TRUE, json_verbatim = TRUE, na = "null", null = "null")
  }
  source <- sprintf("R %s, survival %s", getRversion(), packageDescription("survival")$Version)
  lines <- paste(vapply(cases, encode, ""), collapse = ",\n")
  writeLines(sprintf('{"source":"%s","cases":[\n%s\n]}', source, lines), paste0(topic, ".json"))
}
