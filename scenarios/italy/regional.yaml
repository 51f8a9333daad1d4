name: Italy, regional measures
description: The paper's regional policy on the corrected inputs.
extends: paper/regional
network: italy
