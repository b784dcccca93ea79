# A conda environment, into which make installs the packages of requirements.lock.
#
#   conda env create -f environment.yml
#   conda activate har-core
#   make book VENV="$CONDA_PREFIX"
name: har-core
channels:
  - conda-forge
dependencies:
  - python=3.15
  - pip
  - make
