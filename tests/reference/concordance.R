# References for Harrell's C. Run from this directory: Rscript concordance.R

source("common.R")

case <- function(study, risk, strata = NULL, id = NULL) {
  data <- complete_rows(study, c(risk, strata))
  formula <- outcome_formula(data, risk, strata)
  fit <- if (is.null(id)) {
    concordance(formula, data, reverse = TRUE)
  } else {
    data$subject <- data[[id]]
    concordance(formula, data, reverse = TRUE, cluster = subject)
  }
  pairs <- colSums(rbind(fit$count))
  list(
    name = paste(c(study, risk, strata, id), collapse = "-"),
    study = study, risk = risk, strata = strata, id = id,
    estimate = unname(fit$concordance), std_error = sqrt(as.vector(fit$var)),
    concordant = pairs[["concordant"]], discordant = pairs[["discordant"]],
    tied_risk = pairs[["tied.x"]], tied_time = pairs[["tied.y"]] + pairs[["tied.xy"]]
  )
}

write_reference(list(
  case("veteran", "karno"),
  case("veteran", "age", "celltype"),
  case("lung", "ph_ecog"),
  case("lung", "wt_loss", "sex"),
  case("mgus2", "age"),
  case("mgus2", "hgb", "sex"),
  case("mgus2_by_age", "creat"),
  case("mgus2_by_age", "hgb", "sex"),
  case("ovarian", "age"),
  case("pbc", "bili"),
  case("pbc", "bili", "stage"),
  case("kidney", "age", "disease"),
  case("heart", "age"),
  case("heart", "transplant", id = "id"),
  case("heart", "age", "surgery", id = "id"),
  case("cgd", "age"),
  case("cgd", "age", id = "id"),
  case("cgd", "age", "hos_cat", id = "id")
), "concordance")
