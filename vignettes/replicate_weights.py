# %% [markdown]
# # Replicate weights
#
# A producer who can't publish the clusters publishes replicate weights instead. This follows
# them from the producer's design to the user's estimate.

# %%
from svydesign import (
    Design,
    Hajek,
    as_svrepdesign,
    datasets,
    export_replicates,
    rake,
    svrepdesign,
    svymean,
    svytotal,
    withReplicates,
)

schools = datasets.load("apiclus1")
design = Design("~ cluster(dnum) + weights(pw) + fpc(fpc)", schools)
margins = [{"E": 4421, "H": 755, "M": 1018}, {"No": 1072, "Yes": 5122}]
raked = rake(design, ["~stype", "~sch.wide"], margins)

# %% [markdown]
# ## The producer
#
# The raking is redone on each replicate, so the replicates carry its effect on the variance.

# %%
jackknife = as_svrepdesign(raked, type="JK1")
print(svymean("~api00", raked))
print(svymean("~api00", jackknife))

# %%
exported = export_replicates(jackknife)
schools[["stype", "api00", "api99"]].join(exported.to_frame()).to_csv("public.csv", index=False)
print(f"scale {exported.scale:.4f}, mse {exported.mse}")

# %% [markdown]
# ## The user
#
# The file and its documented factors give the producer's standard error, without the districts.

# %%
public = svrepdesign(data="public.csv", **exported.arguments)
print(svymean("~api00", public))

# %% [markdown]
# Replicates also give a standard error to any smooth statistic that you can compute with weights.


# %%
def correlation(weights, data):
    x, y = (data[name] - weights @ data[name] / weights.sum() for name in ("api99", "api00"))
    return weights @ (x * y) / (weights @ x**2 * (weights @ y**2)) ** 0.5


print(withReplicates(public, correlation))

# %% [markdown]
# ## Unequal probabilities
#
# Replicates can reproduce any variance method that is never negative, exactly for totals.

# %%
counties = Design("~ pps() + probs(p)", datasets.load("election_pps"))
print(svytotal("~Bush", counties, variance=Hajek()))
print(svytotal("~Bush", as_svrepdesign(counties, type=Hajek())))
