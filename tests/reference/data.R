# Exports the public data sets as CSV: seven into the package, the others into data/.
# Run from this directory: Rscript data.R

# The shorter of two forms that reads back as the same double.
format_number <- function(x) {
  short <- sprintf("%.15g", x)
  text <- ifelse(suppressWarnings(as.numeric(short)) == x, short, sprintf("%.17g", x))
  ifelse(is.na(x), NA, text)
}

export <- function(data, name, directory) {
  names(data) <- gsub(".", "_", names(data), fixed = TRUE)
  data[] <- lapply(data, function(x) if (is.numeric(x)) format_number(x) else as.character(x))
  path <- file.path(directory, paste0(name, ".csv"))
  write.csv(data, path, row.names = FALSE, quote = FALSE, na = "")
}

for (name in c("veteran", "lung", "heart", "mgus2", "rotterdam", "gbsg")) {
  export(getExportedValue("survival", name), name, "../../python/riskset/datasets")
}

columns <- list(
  ovarian = c("futime", "fustat", "age", "resid.ds", "rx", "ecog.ps"),
  pbc = c("time", "status", "age", "sex", "edema", "bili", "albumin", "protime", "stage"),
  cgd = c("id", "tstart", "tstop", "status", "treat", "age", "inherit", "steroids", "hos.cat"),
  kidney = c("time", "status", "age", "sex", "disease")
)
for (name in names(columns)) {
  export(getExportedValue("survival", name)[columns[[name]]], name, "data")
}

# Each patient has a row for recurrence and one for death, which become one row.
rows <- split(survival::colon, survival::colon$etype)
shared <- setdiff(names(survival::colon), c("study", "etype", "time", "status"))
stopifnot(all.equal(rows[[1]][shared], rows[[2]][shared], check.attributes = FALSE))
colon <- cbind(rows[[2]][c(shared, "time", "status")], recur_time = rows[[1]]$time, recur_status = rows[[1]]$status)
export(colon, "colon", "../../python/riskset/datasets")
