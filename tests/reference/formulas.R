# Expressions and model matrices as R evaluates them. The tests read the formulas from the keys.
source("tests/reference/common.R")
library(splines)
# English collation, whichever locales the machine has.
invisible(Sys.setlocale("LC_COLLATE", "C.UTF-8")); icuSetCollate(locale = "en_US")
d <- read.csv("tests/reference/formulas.csv", stringsAsFactors = TRUE, na.strings = "", check.names = FALSE)
d$o <- ordered(d$o, levels = c("low", "mid", "high"))

expressions <- c(
  "-x^2", "2^-z", "2^3^z", "x %% 3", "-x %% 3", "x %/% 2.5", "z/x*2", "x - z - 1",
  "m > 2", "!m > 2", "m > 2 & x > 4", "m > 2 | x > 4", "!(m == 3) & flag", "x > 2 | z > 1 & flag",
  "m %in% c(1, NA)", "x %in% 2:5", "a %in% c('p', 'r')", "!a %in% 'p'", "a == 'q'", "a != 'q'",
  "o >= 'mid'", "o < 'high'", "is.na(m)", "is.na(x/0*0)", "ifelse(m > 2, x, -1)", "ifelse(flag, NA, z)",
  "as.numeric(a)", "as.numeric(factor(z))", "as.integer(-x/3)", "as.numeric(as.character(factor(z)))",
  "log(x, 2)", "log(x, base = 10)", "log2(x) + log10(x) + log1p(x)", "exp(z) - sqrt(x) + abs(-z)",
  "round(x/2)", "round(x/7, 2)", "round(x*10, -1)", "floor(x/3) + ceiling(x/4)", "pmin(m, x, 3)",
  "pmax(m, z, na.rm = TRUE)", "scale(m)", "scale(x, center = FALSE)", "scale(x, 2, 4)",
  "cut(x, c(1, 4, 9), labels = FALSE)", "`a b` * dotted.name", "flag + TRUE", "x * 1e5 + 1e-4 + 123456", "NA & flag"
)
for (text in expressions) {
  parsed <- str2lang(text)
  keep(paste("value:", text), as.numeric(eval(parsed, d)))
  keep(paste("spelling:", text), deparse(parsed))
}

factors <- c(
  "factor(z)", "factor(x/4)", "factor(word)", "factor(a, levels = c('r', 'p'))", "factor(flag)",
  "factor(z, labels = c('n', 'n', 'y'))", "relevel(a, 'q')", "relevel(a, ref = 3)", "interaction(a, b)",
  "interaction(a, z, drop = TRUE, sep = '_')", "cut(x, 3)", "cut(x * 1000, 3)", "cut(m, c(1, 3, 5), include.lowest = TRUE)",
  "cut(x, c(-Inf, 2, 5.123, Inf), right = FALSE)", "cut(x, c(1, 5, 12), right = FALSE, include.lowest = TRUE)",
  "cut(x, c(0, 1.0001, 1.0002, 20))", "cut(x, c(0, 5, 20), labels = c('lo', 'hi'))", "factor(ifelse(m > 2, 'Big', 'a'))"
)
for (text in factors) {
  value <- eval(str2lang(text), d)
  keep(paste("codes:", text), as.integer(value))
  keep(paste("levels:", text), levels(value))
}

models <- c(
  "~ a * b * x", "~ a:b", "~ 0 + a:b", "~ 0 + a + b", "~ 0 + x + a:x + b", "~ 0 + a:x + z + z:b", "~ 0 + x + x:a",
  "~ x:a + b", "~ b:a + a", "~ a/b", "~ (a + b)/x", "~ a + b %in% a", "~ x %in% (a + b)", "~ (a + b + x)^2 - a:b",
  "~ a * x - 1", "~ -1 + a + 1", "~ x + a:b + a:x", "~ a:b + a:b:x", "~ x:a + x:b", "~ o * x", "~ flag * x", "~ 0 + flag",
  "~ I(m > 2) + x", "~ poly(x, 3) * b", "~ poly(x, 1)", "~ poly(x, 2, raw = TRUE)", "~ bs(x, df = 5)",
  "~ bs(x, knots = c(3, 7), degree = 2)", "~ ns(x, 1)", "~ ns(x, df = 4)", "~ ns(x, knots = 5, Boundary.knots = c(2, 10))",
  "~ ns(x, 3, intercept = TRUE) - 1", "~ scale(x) + cbind(z, dotted.name)", "~ `a b` + log(`a b`):a", "~ C(a, sum) + C(b, helmert)"
)
for (text in models) {
  matrix <- model.matrix(as.formula(text), d)
  keep(paste("matrix:", text), signif(matrix, 12))
  keep(paste("columns:", text), colnames(matrix))
}
save_as("formulas")
