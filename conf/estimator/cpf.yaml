# Multiple-model convolution particle filter for wsn.
cpf:
  _target_: gpbounds.network.cpf.Convolution
  particles: 2000
  q: 30.0  # spectral density of the acceleration that it allows for, in m^2/s^3
