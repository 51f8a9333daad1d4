name: Italy, national measures
description: The paper's national policy on the corrected inputs.
extends: paper/national
network: italy
