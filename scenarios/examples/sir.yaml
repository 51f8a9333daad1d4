name: SIR from one case
description: One case in Berlin, in whole people. The outbreak may die out.
model: sir
network: germany
days: 200
stochastic: true
initial: {I: {Berlin: 1}}
ensemble: {members: 500}
