# Mixture 2, by the separation of the measurement noise's clusters.
keys:
  - model=gm
  - model.mixture=2
  - estimator=[gsf,gsf_r]
  - bound=[matched,pcrb,lmmse,gsf_r]
  - model.separation=0.02,0.05,0.1,0.14,0.2,0.28,0.4,0.5,0.6,0.7,0.85,1,1.2,1.5,2,3
tiny:
  - runs=32
  - steps=2
  - model.separation=0.1,1,3
default:
  - runs=1000
paper:
  - runs=1000
