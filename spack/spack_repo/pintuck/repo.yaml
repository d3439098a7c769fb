repo:
  namespace: pintuck
  api: v2.2
