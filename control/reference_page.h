#ifndef NBDRAID_CONTROL_REFERENCE_PAGE_H_
#define NBDRAID_CONTROL_REFERENCE_PAGE_H_

#include <string>

namespace nbdraid::control {

// The table as the manual's page, docs/attributes.md.
std::string ReferencePage();

}  // namespace nbdraid::control

#endif  // NBDRAID_CONTROL_REFERENCE_PAGE_H_
