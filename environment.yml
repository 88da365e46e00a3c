# smo-pyro with conda-forge's DOLFINx, MPI and CPU build of torch. In this folder, run
#     conda env create -f environment.yml
name: smo-pyro
channels:
  - conda-forge
  - nodefaults
dependencies:
  # What pip cannot supply everywhere, or only with gigabytes of CUDA.
  - python>=3.12,<3.15
  - c-compiler
  - fenics-dolfinx>=0.11,<0.12
  - mpi4py>=4.1
  - mpich>=5
  - pytorch-cpu>=2.6,<2.15
  # These share their compiled libraries with the packages above.
  - h5py>=3.12
  - numpy>=2
  - scipy>=1.14
  # The rest follows pyproject.toml.
  - pip
  - pip:
      - ./packaging/provided/dolfinx
      - ./packaging/provided/mpich
      - -e .
