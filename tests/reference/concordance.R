# References for Harrell's and Uno's C. Run from this directory: Rscript concordance.R

source("common.R")

# `weighted` gives each row the arbitrary weight 1/2 + |age| / 70.
case <- function(study, risk, strata = NULL, id = NULL, cluster = NULL, method = "harrell",
                 tau = NULL, weighted = FALSE) {
  data <- complete_rows(study, c(risk, strata, cluster))
  arguments <- list(
    outcome_formula(data, risk, strata), data,
    reverse = TRUE, timewt = c(harrell = "n", uno = "n/G2")[[method]]
  )
  arguments$ymax <- tau
  if (weighted) arguments$weights <- 1 / 2 + abs(data$age) / 70
  if (length(c(id, cluster))) arguments$cluster <- data[[c(id, cluster)]]
  fit <- do.call(concordance, arguments)
  pairs <- colSums(rbind(fit$count))
  list(
    name = paste(c(study, risk, strata, id, cluster, method, tau, if (weighted) "weighted"), collapse = "-"),
    study = study, risk = risk, strata = strata, id = id, cluster = cluster,
    method = method, tau = tau, weighted = weighted,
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

write_reference(list(
  case("veteran", "karno", tau = 100),
  case("veteran", "karno", weighted = TRUE),
  case("lung", "ph_ecog", "sex", weighted = TRUE),
  case("lung", "age", cluster = "inst"),
  case("kidney", "age", cluster = "disease"),
  case("lung", "age", "sex", cluster = "inst", weighted = TRUE),
  case("heart", "transplant", id = "id", weighted = TRUE),
  case("mgus2_by_age", "hgb", "sex", weighted = TRUE),
  case("cgd", "age", cluster = "hos_cat", tau = 200),
  case("veteran", "karno", method = "uno"),
  case("veteran", "karno", method = "uno", tau = 100),
  case("lung", "ph_ecog", method = "uno", tau = 730),
  case("lung", "wt_loss", "sex", method = "uno"),
  case("lung", "age", method = "uno", cluster = "inst"),
  case("mgus2", "age", method = "uno"),
  case("mgus2", "hgb", "sex", method = "uno", tau = 240, weighted = TRUE),
  case("pbc", "bili", method = "uno", tau = 3650),
  case("pbc", "bili", method = "uno", weighted = TRUE),
  case("lung", "age", method = "uno", cluster = "inst", weighted = TRUE)
), "concordance_options")
