const { LANEMESH_TAG: tag } = process.env;

/** How an instance signs the trail: `orders` or `orders(gray)`. */
export const signature = (service) => (tag ? `${service}(${tag})` : service);
