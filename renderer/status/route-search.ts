import { parseRange, rangeHas } from '../../common/net/ip-range.ts';
import { parseIp } from '../../common/net/ip.ts';
import type { RouteDetail } from '../../common/app/status.ts';
import { withAsciiAddresses } from '../../common/document/ascii-address.ts';
import { searchFor } from '../../common/text/typed.ts';

/** Routes whose range or words hold the query; for a whole address, also those that cover it. */
export function searchRoutes(
  routes: readonly RouteDetail[],
  query: string,
  wordsOf: (route: RouteDetail) => string,
): readonly RouteDetail[] {
  const text = withAsciiAddresses(query).trim().toLowerCase();
  if (!text) return routes;
  const ip = parseIp(text);
  const matches = searchFor(text);
  return routes.filter((route) => {
    if (matches(`${route.range} ${wordsOf(route)}`)) return true;
    const parsed = ip && parseRange(route.range);
    return parsed && rangeHas(parsed, ip);
  });
}
