name: Germany, regional measures
description: The paper's regional policy, from the fitted state of 10 May 2020.
extends: paper/regional
network: germany
start: 2020-05-10
