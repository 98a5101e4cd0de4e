# Shared by the scripts that store R's values. Run each from the repository's root:
#   Rscript tests/reference/core.R
suppressMessages({library(survey); library(jsonlite)})
data(api); data(election); data(nhanes)

stored <- list()
# Keeps numbers (matrices column by column) or labels under a name.
keep <- function(name, ...) stored[[name]] <<- unname(unlist(lapply(list(...), c)))
cs <- function(result) c(coef(result), unlist(SE(result)))

save_as <- function(area) {
  stored$made_with <- paste("R survey", packageVersion("survey"))
  values <- sapply(stored, toJSON, digits = NA, na = "null")
  lines <- paste0('"', names(stored), '": ', values, collapse = ",\n")
  writeLines(c("{", lines, "}"), file.path("tests/reference", paste0(area, ".json")))
}
