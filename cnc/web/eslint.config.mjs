import js from "@eslint/js";

export default [
  js.configs.recommended,
  // tsc knows the browser's names, and checks them.
  { rules: { "no-undef": "off", eqeqeq: "error", "prefer-const": "error" } },
  // Names from the network must stay text.
  {
    rules: {
      "no-restricted-properties": ["error", ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({ property }))],
    },
  },
];
