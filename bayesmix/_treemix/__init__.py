"""Stand-ins for the programs treemix, threepop, fourpop and f4ratio."""

# These commands take TreeMix's own flags, and so bypass click.
STAND_INS = {
    "treemix": "Stand in for TreeMix, with its flags and files.",
    "threepop": "Every f3 statistic, as TreeMix's threepop prints them.",
    "fourpop": "Every f4 statistic, as TreeMix's fourpop prints them.",
    "f4ratio": "Ratios of f4, as TreeMix's f4ratio prints them.",
}
