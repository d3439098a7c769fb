spack:
  repos:
    pintuck: $env/../../spack_repo/pintuck
  specs:
  - pintuck +openmp +cuda cuda_arch=80 +mpi +io +perf
  develop:
    pintuck:
      spec: pintuck@=0.3.0
      path: $env/../../..
  concretizer:
    unify: true
  view: true
