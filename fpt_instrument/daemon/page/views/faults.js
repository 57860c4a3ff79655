// What is wrong with a form's fields, in the page's own words, before anything is sent.

/** @param {HTMLInputElement} field */
function faultOf({ validity, type, value, min, max, required }) {
  if (validity.badInput) return "is not a number";
  if (validity.valueMissing) return "is needed";
  if (validity.rangeUnderflow) return `must be at least ${min}`;
  if (validity.rangeOverflow) return `must be at most ${max}`;
  if (validity.stepMismatch) return "must be a whole number";
  if (type === "text" && value && !value.trim())
    return `holds only spaces. Type something${required ? "" : ", or clear it"}`;
  return validity.valid ? "" : "cannot be used as it is";
}

/** Throws the first fault, and puts the keyboard on its field. @param {HTMLFormElement} form */
function requireSound(form) {
  for (const field of /** @type {NodeListOf<HTMLInputElement>} */ (form.querySelectorAll("input, select, textarea"))) {
    const fault = field.willValidate && faultOf(field);
    if (!fault) continue;
    field.focus();
    throw new Error(`“${field.ariaLabel ?? field.labels?.[0]?.firstChild?.textContent?.trim()}” ${fault}.`);
  }
}

/** Names lose the spaces round them. @param {HTMLFormElement} form @returns {Fields} */
export function fieldsIn(form) {
  requireSound(form);
  const fields = /** @type {Fields} */ (Object.fromEntries(new FormData(form)));
  for (const { type, name, value } of form.querySelectorAll("input"))
    if (type === "text" && name) fields[name] = value.trim();
  return fields;
}
