# Writes the example data that R's survey and sampling packages distribute.
# Run from the repository's root, with Debian's r-cran-survey and r-cran-sampling installed.
data(api, election, nhanes, package = "survey")
data(MU284, package = "sampling")

# The shortest text that reads back as the same double.
exact <- function(x) {
  text <- sprintf("%.15g", x)
  inexact <- !is.na(x) & suppressWarnings(as.numeric(text)) != x
  text[inexact] <- sprintf("%.17g", x[inexact])
  replace(text, is.na(x), NA)
}

tables <- list(
  apisrs = apisrs, apistrat = apistrat, apiclus1 = apiclus1, apiclus2 = apiclus2, apipop = apipop,
  election = election, election_pps = election_pps,
  election_jointprob = as.data.frame(election_jointprob), nhanes = nhanes, mu284 = MU284
)
for (name in names(tables)) {
  table <- tables[[name]]
  text <- which(!sapply(table, is.numeric))
  table[] <- lapply(table, function(x) if (is.double(x)) exact(as.vector(x)) else as.vector(x))
  file <- gzfile(file.path("svydesign/datasets/data", paste0(name, ".csv.gz")), compression = 9)
  write.csv(table, file, row.names = FALSE, na = "", quote = text)
}
