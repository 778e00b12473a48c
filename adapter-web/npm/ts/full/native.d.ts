import type { Load, Open } from "../native.js";

export declare const open: Open;
declare const load: Load;
export default load;
