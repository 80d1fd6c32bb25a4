import kafkajs, { type Admin } from 'kafkajs';
import { createHash } from 'node:crypto';

/** The version covers the names, the origin header and the assigner's protocol. */
export const LANE_TOPIC_PREFIX = 'lanemesh.v1.';

/** The settings without which a lane topic would refuse or lose what its source topic keeps. */
const INHERITED = ['retention.ms', 'max.message.bytes', 'min.insync.replicas'];

/** The name of the topic, and of the consumer group, for one lane's share of what `groupId` reads from `topic`. */
export function laneTopic(groupId: string, topic: string, tag: string): string {
  // A group id may hold any character, and a topic's name only 249 of a few. The hash keeps apart what this merges.
  const readable = `${groupId}.${topic}`.replace(/[^\w.-]/g, '-').slice(0, 160);
  const hash = createHash('sha256').update(`${topic}/${groupId}`).digest('hex').slice(0, 8);
  return `${LANE_TOPIC_PREFIX}${readable}.${hash}.${tag}`;
}

/** Creates the lane topic `name` in the shape of `source`. */
export async function createLaneTopic(admin: Admin, name: string, source: string): Promise<void> {
  try {
    const { partitions } = (await admin.fetchTopicMetadata({ topics: [source] })).topics[0]!;
    const { resources } = await admin.describeConfigs({
      resources: [{ type: kafkajs.ConfigResourceTypes.TOPIC, name: source, configNames: INHERITED }],
      includeSynonyms: false,
    });
    const inherited = resources[0]!.configEntries.map((entry) => ({
      name: entry.configName,
      value: entry.configValue,
    }));
    await admin.createTopics({
      // kafkajs's own wait gives up on a broker that has not yet heard of the topic.
      waitForLeaders: false,
      topics: [
        {
          topic: name,
          numPartitions: partitions.length,
          replicationFactor: partitions[0]!.replicas.length,
          configEntries: [...inherited, { name: 'cleanup.policy', value: 'delete' }],
        },
      ],
    });
  } catch (error) {
    const { message } = (error as { errors?: Error[] }).errors?.[0] ?? (error as Error);
    throw new Error(`Cannot create the lane topic ${name} for the topic ${source}: ${message}`, { cause: error });
  }
}
