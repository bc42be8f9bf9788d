"""A lung-cancer trial, from survival curves to a Cox model."""

import riskset as rs

trial = rs.datasets.load("veteran")
y = rs.Surv("time", "status")

curves = rs.kaplan_meier(trial, y, by="trt")
print(curves, curves.at([30, 90, 365]), sep="\n\n", end="\n\n")

print(rs.logrank(trial, y, by="celltype"), end="\n\n")

fit = rs.cox(trial, y, ["trt", "karno", "celltype"])
print(fit, fit.concordance, sep="\n\n")
