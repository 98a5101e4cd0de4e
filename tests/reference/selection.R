# Inclusion and joint probabilities from the package sampling.
source("tests/reference/common.R")
suppressMessages(library(sampling))
data(MU284)

keep("certainties", inclusionprobabilities(MU284$P75, 100))
frames <- list(
  seven = inclusionprobabilities(c(4, 13, 6, 9, 2, 10, 7), 3),
  towns = inclusionprobabilities(MU284$P75[30:45], 4),
  ties = inclusionprobabilities(c(2, 2, 5, 5, 5, 1, 8, 8, 3, 1), 4)
)
for (name in names(frames)) {
  p <- frames[[name]]
  keep(name, p)
  keep(paste(name, "tille"), UPtillepi2(p))
  keep(paste(name, "sampford"), UPsampfordpi2(p))
  keep(paste(name, "max-entropy"), UPmaxentropypi2(p))
  keep(paste(name, "systematic"), UPsystematicpi2(p))
}
# UPtillepi2 gives 0 in the rows and columns of certainty units, so those are left out.
p <- inclusionprobabilities(MU284$P75, 40)
keep("mu284 tille", UPtillepi2(p)[p < 1, p < 1][c(1, 16, 47, 200), 1:60])
keep("sampling", as.character(packageVersion("sampling")))
save_as("selection")
