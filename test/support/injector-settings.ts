export const injectorSettings = {
  image: 'lanemesh:test',
  imagePullSecrets: [],
  store: 'nacos://nacos:8848',
  classic: false,
  systemNamespaces: ['kube-system'],
  defaults: {},
  env: {},
};
