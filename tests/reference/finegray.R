# Fine-Gray fits by survival's finegray, in which events leave before censorings.
# Run from this directory: Rscript finegray.R

source("common.R")

data <- transform(
  studies$mgus2,
  exit = ifelse(pstat == 1, ptime, futime), cause = ifelse(pstat == 1, 1, 2 * death)
)

fit <- function(study, exit, cause) {
  data$exit <- exit
  rows <- finegray(Surv(exit, factor(cause, 0:2)) ~ age + sex, data, etype = as.character(cause))
  found <- coxph(
    Surv(fgstart, fgstop, fgstatus) ~ age + sex, rows, weights = fgwt,
    ties = "breslow", eps = 1e-11, toler.chol = 1e-13
  )
  list(name = paste(study, cause), study = study, cause = cause, estimate = vector_of(coef(found)))
}

years <- ceiling(data$exit / 12)
write_reference(list(
  fit("mgus2", data$exit, 1), fit("mgus2", data$exit, 2),
  fit("mgus2_in_years", years, 1), fit("mgus2_in_years", years, 2)
), "finegray")
