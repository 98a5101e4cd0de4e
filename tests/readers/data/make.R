# Writes the R and SAS files in this folder, with the package haven. Run it from the repository's root.
people <- data.frame(
  id = c("007", "012", NA),
  size = factor(c("small", NA, "large"), levels = c("small", "medium", "large"), ordered = TRUE),
  n = c(1L, NA, 3L),
  y = c(0.1, NA, 1 / 3),
  yes = c(TRUE, NA, FALSE),
  town = c("Zo\u00eb", "b", "c"),
  day = as.Date(c("2020-01-31", NA, "1969-12-31"))
)
people$sex <- structure(
  c(2, 1, 9), labels = c(male = 1, female = 2, refused = 9), na_values = 9,
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
people$z <- scale(c(1, 2, 3))
class(people) <- c("tbl_df", "tbl", "data.frame")
other <- data.frame(x = 1:2)
other$code <- structure(
  c("b", "a"), labels = c(Apple = "a", Beet = "b"),
  class = c("haven_labelled", "vctrs_vctr", "character")
)
note <- "not a table"
saveRDS(people, "tests/readers/data/people.rds")
save(people, other, note, file = "tests/readers/data/several.rda", compress = "xz")
farms <- data.frame(id = c("007", "012", ""), area = c(0, NA, 1 / 3))
haven::write_sas(farms, "tests/readers/data/farms.sas7bdat")
invisible(system2("gzip", c("-nf", "tests/readers/data/farms.sas7bdat")))
