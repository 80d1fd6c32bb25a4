/** A Map of at most `limit` entries. A new key pushes out the one that was added, or last used, longest ago. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  constructor(private readonly limit: number) {
    super();
  }

  override set(key: Key, value: Value): this {
    super.set(key, value);
    if (this.size > this.limit) this.delete(this.keys().next().value as Key);
    return this;
  }

  /** Like `get`, and the entry becomes the last to be pushed out. */
  use(key: Key): Value | undefined {
    const value = this.get(key);
    if (this.delete(key)) super.set(key, value as Value);
    return value;
  }
}
