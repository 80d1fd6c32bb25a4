import kafkajs, { type GroupMember, type PartitionAssigner } from 'kafkajs';

const { MemberMetadata } = kafkajs.AssignerProtocol;
const NAME = 'LanemeshAssignerV1';

const isTagged = ({ memberMetadata }: GroupMember) => Boolean(MemberMetadata.decode(memberMetadata)?.userData.length);

/**
 * Gives a lane topic's partitions to the group's tagged members, and to its base members when it has none. So the
 * hand-over is an ordinary rebalance: the broker decides who is alive, and the next owner starts at the committed offset.
 */
export function laneAssigner(tag: string | undefined): PartitionAssigner {
  return (config) => {
    const roundRobin = kafkajs.PartitionAssigners.roundRobin(config);
    return {
      name: NAME,
      version: 0,
      protocol: ({ topics }) => ({
        name: NAME,
        metadata: MemberMetadata.encode({ version: 0, topics, userData: Buffer.from(tag ?? '') }),
      }),
      assign({ members, topics }) {
        const tagged = members.filter(isTagged);
        return roundRobin.assign({ members: tagged.length > 0 ? tagged : members, topics });
      },
    };
  };
}
