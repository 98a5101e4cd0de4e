# Totals, means, ratios and regressions under each kind of design.
source("tests/reference/common.R")
types <- data.frame(stype = c("E", "H", "M"), Freq = c(4421, 755, 1018))
clus1 <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
clus2 <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
designs <- list(
  srs = svydesign(~1, fpc = ~fpc, data = apisrs),
  fraction = svydesign(~1, fpc = ~I(200 / fpc), data = apisrs),
  strat = svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat),
  nested = svydesign(~dnum, strata = ~stype, probs = ~I(1 / pw), data = apistrat, nest = TRUE),
  probs_and_fpc = svydesign(~1, probs = ~I(1 / (pw + snum %% 5)), fpc = ~I(pw * 0 + 6194), data = apistrat),
  clus1 = clus1,
  clus2 = clus2,
  overall_probs = svydesign(~dnum + snum, probs = ~I(1 / pw), data = apiclus2),
  post = postStratify(clus2, ~stype, types),
  domain = subset(clus2, api99 > 600),
  post_domain = subset(postStratify(clus1, ~stype, types), ell > 20)
)
for (name in names(designs)) {
  d <- designs[[name]]
  total <- svytotal(~enroll + stype, d, na.rm = TRUE)
  mean <- svymean(~api00 + I(ell > 25), d)
  keep(paste(name, "total"), coef(total), vcov(total))
  keep(paste(name, "mean"), coef(mean), vcov(mean), confint(mean, level = 0.9, df = degf(d)))
  keep(paste(name, "ratio"), cs(svyratio(~api00 + meals, ~api99 + ell, d)))
  fit <- svyglm(api00 ~ meals + stype, d)
  keep(paste(name, "reg"), cs(fit), confint(fit))
  keep(paste(name, "deff"), deff(svymean(~api00, d, deff = TRUE)), deff(svytotal(~api00, d, deff = "replace")))
}

three <- transform(apipop[apipop$cnum <= 12 & apipop$snum %% 3 > 0, ], N1 = 57, N3 = 2000)
three$N2 <- ave(three$dnum, three$cnum, FUN = function(x) 2 * length(unique(x)))
options(survey.lonely.psu = "remove")
keep("three stages", cs(svytotal(~api00, svydesign(~cnum + dnum + snum, fpc = ~N1 + N2 + N3, data = three))))

# In survey 4.1 "adjust" centres on 0, which is right only for means.
lonely <- nhanes[!(nhanes$SDMVSTRA %in% c(75, 80) & nhanes$SDMVPSU == 2), ]
lonely$few <- with(lonely, race == 4 & agecat == "(59,Inf]" & RIAGENDR == 1)
d <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = lonely)
for (rule in c("remove", "adjust", "average")) for (in_domain in c(FALSE, TRUE)) {
  options(survey.lonely.psu = rule, survey.adjust.domain.lonely = in_domain)
  suppressWarnings(keep(
    paste("lonely", rule, in_domain),
    cs(svymean(~HI_CHOL, d, na.rm = TRUE)), cs(svymean(~HI_CHOL, subset(d, few), na.rm = TRUE))
  ))
}
options(survey.lonely.psu = "fail", survey.adjust.domain.lonely = FALSE)

pps <- list(
  brewer = "brewer", overton = "overton", hr = HR(sum(election$p^2) / 40), hr_sample = HR(),
  matrix = ppsmat(election_jointprob, tolerance = 0)
)
for (name in names(pps)) for (form in c("HT", if (name != "brewer") "YG")) {
  d <- svydesign(~1, fpc = ~p, data = election_pps, pps = pps[[name]], variance = form)
  keep(paste("pps", name, form), vcov(svytotal(~Bush + Kerry, d)), SE(svymean(~Nader, d)))
}
save_as("core")
