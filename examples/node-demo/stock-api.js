import { loadPackageDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { join } from 'node:path';

export const { Stock } = loadPackageDefinition(loadSync(join(import.meta.dirname, 'stock.proto')));
