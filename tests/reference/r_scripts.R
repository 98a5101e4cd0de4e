# Calls as R scripts write them, and corners where R's conventions decide the number.
source("tests/reference/common.R")
clus1 <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
jackknife <- as.svrepdesign(clus1)
types <- data.frame(stype = c("E", "H", "M"), Freq = c(4421, 755, 1018))

tight <- glm.control(1e-13)
fit <- svyglm(I(ell > 20) ~ api00, clus1, weights = acs.46, family = quasibinomial, control = tight)
keep("clus1 model weights", cs(fit))
# With replicates R doesn't use weights=, so they go into the design.
known <- !is.na(apiclus1$acs.46)
product <- svrepdesign(data = apiclus1[known, ], weights = ~I(pw * acs.46), type = "JK1",
  repweights = (weights(jackknife, "analysis") * apiclus1$acs.46)[known, ], scale = jackknife$scale)
fit <- svyglm(I(ell > 20) ~ api00, product, family = quasibinomial, control = tight)
keep("jackknife model weights", cs(fit))
fit <- svyglm(api00 ~ ell + meals, clus1, weights = enroll)
keep("linear weights", cs(fit), regTermTest(fit, ~ell + meals, method = "LRT")$p)
keep("parm", confint(fit, "ell", level = 0.9, ddf = 14))
clus2 <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
keep("deff gaussian", deff(svyglm(I(awards == "Yes") ~ acs.46, clus2, deff = TRUE)))
for (family in c("binomial", "quasibinomial")) {
  fit <- suppressWarnings(svyglm(awards ~ acs.46, clus2, family = family, deff = TRUE, control = tight))
  keep(paste("deff", family), deff(fit))
}
keep("total", cs(predict(svyglm(api.stu ~ enroll, clus1), data.frame(enroll = 3811472), total = 6194)))
keep("difference", confint(svyttest(enroll ~ comp.imp, clus1), level = 0.9))

high <- subset(postStratify(clus1, ~stype, types), api00 > 700)
for (statistic in c("F", "Chisq", "Wald")) {
  test <- svychisq(~awards + stype, high, statistic = statistic)
  keep(paste("calibrated domain", statistic), test$statistic, test$p.value)
}
keep("replicate saddlepoint", svychisq(~awards + stype, jackknife, statistic = "saddlepoint")$p.value)
high <- subset(postStratify(jackknife, ~stype, types), api00 > 600)
keep("replicate domain", confint(svyciprop(~I(ell > 20), high, method = "beta")),
  svyranktest(ell ~ awards, high, test = "vanderWaerden")$statistic)
save_as("r_scripts")
