import { dubboCases } from './java/dubbo-cases.js';

dubboCases({
  title: 'Dubbo 3.3',
  version: '3.3.6',
  ways: ['dubbo-interface', 'dubbo-application', 'tri-interface', 'tri-application', 'dubbo-interface-simplified'],
  whole: true,
});
