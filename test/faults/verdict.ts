/**
 * Whether a request was in the wrong lane at any hop. An application must see the lane that the request entered in, and
 * have that lane's tag. The one exception is a gray request at a base instance while gray is away from that service:
 * `absences` lists those times, as `{ service, from, to }`.
 */
export function inWrongLane({ lane, hops = [], began, ended }, absences) {
  const away = (service) => absences.some((it) => it.service === service && ended >= it.from && began <= it.to);
  return hops.some((hop) => hop.lane !== lane || (hop.tag !== lane && !(hop.tag === '' && away(hop.service))));
}
